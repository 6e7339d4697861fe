dialect: koder
