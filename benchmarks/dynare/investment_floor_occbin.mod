// Investment cannot fall below a share of its steady state, as in Guerrieri and Iacoviello (2015).
var a c iv k lam chat;
varexo erra;
parameters ALPHA BETA DELTA GAMMA PHI RHO;
ALPHA=0.33; BETA=0.96; DELTA=0.1; GAMMA=2; PHI=0.975; RHO=0.9;

model;
c^(-GAMMA) - lam = BETA*(c(1)^(-GAMMA)*(1-DELTA+ALPHA*exp(a(1))*k^(ALPHA-1)) - (1-DELTA)*lam(1));
c + iv = exp(a)*k(-1)^ALPHA;
k = (1-DELTA)*k(-1) + iv;
[name='floor', relax='irr']
lam = 0;
[name='floor', bind='irr']
iv = PHI*steady_state(iv);
a = RHO*a(-1) + erra;
chat = 100*(c/steady_state(c) - 1);
end;

occbin_constraints;
name 'irr'; bind iv < PHI*steady_state(iv); relax lam < 0;
end;

steady_state_model;
k = ((1/BETA-1+DELTA)/ALPHA)^(1/(ALPHA-1)); iv = DELTA*k; c = k^ALPHA - iv;
a = 0; lam = 0; chat = 0;
end;
shocks; var erra; stderr 0.013; end;
shocks(surprise); var erra; periods 10, 50; values -0.04, 0.04; end;
occbin_setup;
occbin_solver(simul_periods=100);
