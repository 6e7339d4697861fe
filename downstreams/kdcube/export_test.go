package kdcube

type Integrator = integrator
