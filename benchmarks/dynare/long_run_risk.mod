% Long-run risk (Bansal and Yaron 2004), monthly, with lognormal volatility.
var x v g wc pd rf
    p1 p2 p3 slope;   % prices of real bonds
varexo ec ex ev;
parameters delta gamma psi mu rho sigma phi_x leverage phi_d rho_v sigma_v theta;
delta=0.998; gamma=10; psi=1.5; mu=0.0015; rho=0.979; sigma=0.0078;
phi_x=0.044; leverage=3; phi_d=4.5; rho_v=0.987;
sigma_v=2.3d-6/(2*sigma^2);
theta=(1-gamma)/(1-1/psi);

model;
# m = delta^theta*exp(-gamma*g(+1))*((1+wc(+1))/wc)^(theta-1);
x = rho*x(-1) + phi_x*sigma*exp(v(-1))*ex;
v = rho_v*v(-1) + sigma_v*ev;
g = mu + x(-1) + sigma*exp(v(-1))*ec;
[name='claim to consumption']
1 = m*exp(g(+1))*(1+wc(+1))/wc;
[name='claim to dividends']
pd = exp(mu + leverage*x + (phi_d*sigma*exp(v))^2/2)*m*(1+pd(+1));
p1 = m;
p2 = m*p1(+1);
p3 = m*p2(+1);
rf = 1200*(1/p1 - 1);
slope = 1200*(log(p1) - log(p3)/3);
end;

steady_state_model;
g = mu; x = 0; v = 0;
p1 = delta*exp(-mu/psi); p2 = p1^2; p3 = p1^3;
growth = exp(mu + (phi_d*sigma)^2/2);
wc = p1*exp(mu)/(1 - p1*exp(mu));
pd = p1*growth/(1 - p1*growth);
rf = 1200*(1/p1 - 1); slope = 0;
end;
shocks; var ec=1; var ex=1; var ev=1; end;
stoch_simul(order=3, irf=0) pd rf slope;
