alpha = 0.36; beta = 0.99; delta = 0.025;
gamma = 2; chi = 2.2; phi = 4; rho = 0.95;
