package kdcube

const MaxIdle = maxIdle
