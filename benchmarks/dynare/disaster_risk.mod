% A moving probability of disaster, after Gourio (2012). A disaster destroys the same share of capital and
% of productivity, so it enters through `risk' alone.
var k i n v ev y c u q g odds p risk rf;
varexo e ep;
parameters ALPHA BETA DELTA NU GAMMA THETA CURVE MU SIGMA LOSS RHO SPREAD CENTRE RATE;

ALPHA = 0.34; BETA = 0.994; DELTA = 0.02; NU = 0.3;
GAMMA = 0.5;  THETA = 4;    CURVE = 0.15; MU = 0.0025;
SIGMA = 0.01; LOSS = 0.43;  RHO = 0.92;   SPREAD = 1.85;
meanp = 0.00425;
CENTRE = ln(meanp) - SPREAD^2/2;
RATE = exp(MU) - 1 + DELTA;

model_local_variable made madep m;
model;
# made  = RATE*((i*g/k(-1)/RATE)^(1-CURVE) - CURVE)/(1-CURVE);
# madep = RATE*((i(+1)*g(+1)/k/RATE)^(1-CURVE) - CURVE)/(1-CURVE);
# m = BETA*g(+1)^(NU*(1-THETA)-1)*u(+1)/u*c/c(+1)*v(+1)^(GAMMA-THETA)/ev^((GAMMA-THETA)/(1-THETA));
g = exp(MU + SIGMA*e);
odds - CENTRE = RHO*(odds(-1) - CENTRE) + SPREAD*sqrt(1-RHO^2)*ep;
p = 1/(1+exp(-odds));
risk = 1 - p + p*(1-LOSS)^(NU*(1-THETA));
y = (k(-1)/g)^ALPHA*n^(1-ALPHA);
c + i - y;
k = k(-1)/g*(1 - DELTA + made);
u = (c^NU*(1-n)^(1-NU))^(1-GAMMA);
q = (i*g/k(-1)/RATE)^CURVE;
ev = risk*(g(+1)^NU*v(+1))^(1-THETA);
v^(1-GAMMA) = (1-BETA)*u + BETA*ev^((1-GAMMA)/(1-THETA));
q = risk*m*((ALPHA*y(+1)-i(+1))*g(+1)/k + q(+1)*(1-DELTA+madep));
(1-NU)/NU*c/(1-n) = (1-ALPHA)*y/n;
1/rf = (1 - p + p*(1-LOSS)^(NU*(1-THETA)-1))*m;
end;

initval;
k = 13; i = 0.29; n = 0.28; y = 1.03; c = 0.74; v = 0.8; ev = 1.9; u = 0.85; q = 1; g = 1.0025;
odds = CENTRE; risk = 1; rf = 1.005;
end;
steady(solve_algo=4, maxit=500);
shocks; var e = 1; var ep = 1; end;
stoch_simul(order=3, periods=0, irf=0) y c i rf;
