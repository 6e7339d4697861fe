dialect: vercel
