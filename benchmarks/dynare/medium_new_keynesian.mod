// The frictions of Christiano, Eichenbaum and Evans (2005), with parameters near Smets and Wouters' (2007).
// Every variable is a logarithm.
@#ifndef indexation
  @#define indexation = 1
@#endif
@#define processes = ["a", "b", "g", "i", "n", "m"]

var c, i, n, u, w, pi, q, lambda, rk, mc, y, k, R, pstar, wstar, vp, vw, F, K, Fw, Kw, hours
    dy dc P;
@#for s in processes
var z@{s}; varexo e@{s}; parameters rho@{s};
@#endfor
parameters alpha beta delta h nu kappa curve eps epsw xi xiw iota iotaw pibar rhoR phipi phiy phidy gy
           chi rss gss;

alpha = .3; beta = .9975; delta = .025;
h = .71;  nu = 1.83; kappa = 5.74; curve = 1.17;
eps = 6;  epsw = 6;  xi = .66; xiw = .7;
@#if indexation
iota = .24; iotaw = .58;
@#else
iota = 0; iotaw = 0;
@#endif
pibar = 1.0078; rhoR = .81; phipi = 2.04; phiy = .08; phidy = .22; gy = .18;
rhoa = .95; rhob = .6; rhog = .97; rhoi = .71; rhon = .9; rhom = .15;

rss  = 1/beta - 1 + delta;
mcss = (eps-1)/eps;
kss  = (alpha*mcss/rss)^(1/(1-alpha));
yss  = kss^alpha;
wss  = (1-alpha)*mcss*yss;
css  = (1-gy)*yss - delta*kss;
lss  = (1-beta*h)/((1-h)*css);
chi  = (epsw-1)/epsw*wss*lss;   % makes hours 1
gss  = gy*yss;
fprintf('C/Y = %4.2f; K/Y = %4.2f\n', css/yss, kss/yss);

model;
# S   = exp(pi - iota*pi(-1))/pibar^(1-iota);
# Sp  = exp(pi(1) - iota*pi)/pibar^(1-iota);
# Sw  = exp(pi + w - w(-1) - iotaw*pi(-1))/pibar^(1-iotaw);
# Swp = exp(pi(1) + w(1) - w - iotaw*pi)/pibar^(1-iotaw);
# x   = exp(i)/exp(i(-1));
# xp  = exp(i(1))/exp(i);
exp(lambda) = exp(zb)/(exp(c)-h*exp(c(-1))) - beta*h*exp(zb(1))/(exp(c(1))-h*exp(c));
exp(lambda) = beta*exp(R)*exp(lambda(1))/exp(pi(1));
exp(q) = beta*exp(lambda(1))/exp(lambda)*(exp(rk(1))*exp(u(1)) - (exp(rk(1))-rss)/curve + (1-delta)*exp(q(1)));
1 = exp(q)*exp(zi)*(1-kappa/2*(x-1)^2-kappa*(x-1)*x) + beta*exp(lambda(1)-lambda+q(1)+zi(1))*kappa*(xp-1)*xp^2;
exp(rk) = rss*exp(curve*(exp(u)-1));
exp(k) = (1-delta)*exp(k(-1)) + exp(zi)*(1-kappa/2*(x-1)^2)*exp(i);
exp(mc) = (exp(rk)/alpha)^alpha*(exp(w)/(1-alpha))^(1-alpha)/exp(za);
(1-alpha)*exp(rk)*exp(u)*exp(k(-1)) = alpha*exp(w)*exp(n);
exp(y) = exp(c) + exp(i) + gss*exp(zg) + (exp(rk)-rss)/curve*exp(k(-1));
exp(vp)*exp(y) = exp(za)*(exp(u)*exp(k(-1)))^alpha*exp(n)^(1-alpha);
1 = xi*S^(eps-1) + (1-xi)*exp(pstar)^(1-eps);
1 = xiw*Sw^(epsw-1) + (1-xiw)*exp(wstar)^(1-epsw);
exp(vp) = (1-xi)*exp(pstar)^(-eps) + xi*S^eps*exp(vp(-1));
exp(vw) = (1-xiw)*exp(wstar)^(-epsw) + xiw*Sw^epsw*exp(vw(-1));
exp(F) = exp(lambda)*exp(y) + beta*xi*Sp^(eps-1)*exp(F(1));
exp(K) = eps/(eps-1)*exp(lambda)*exp(y)*exp(mc) + beta*xi*Sp^eps*exp(K(1));
exp(pstar) = exp(K)/exp(F);
exp(Fw) = exp(lambda)*exp(w)*exp(n) + beta*xiw*Swp^(epsw-1)*exp(Fw(1));
exp(Kw) = epsw/(epsw-1)*chi*exp(zb+zn)*exp(n)^(1+nu) + beta*xiw*Swp^(epsw*(1+nu))*exp(Kw(1));
exp(wstar)^(1+epsw*nu) = exp(Kw)/exp(Fw);
R = rhoR*R(-1) + (1-rhoR)*(log(pibar/beta) + phipi*(pi-log(pibar)) + phiy*(y-steady_state(y)))
    + phidy*(y-y(-1)) + zm;
hours = vw + n;
dy = 100*(y - y(-1));  dc = 100*diff(c);
P = P(-1) + pi - log(pibar);   // the price level, less its trend
@#for s in processes
z@{s} = rho@{s}*z@{s}(-1) + e@{s};
@#endfor
end;

initval;
k = log(kss); y = log(yss); c = log(css); i = log(delta*kss); w = log(wss); lambda = log(lss);
rk = log(rss); mc = log(mcss); pi = log(pibar); R = log(pibar/beta);
F = log(lss*yss/(1-beta*xi)); K = F; Fw = log(lss*wss/(1-beta*xiw)); Kw = Fw;
end;

shocks;
var ea; stderr .0045;  var eb; stderr .015;  var eg; stderr .02;
var ei; stderr .03;    var en; stderr .02;   var em; stderr .0024;
end;
resid; steady;
stoch_simul(order=1, irf=20, nograph) y c i pi R;
