/*
 * Moving volatility, recursive preferences and sticky prices, after Basu and Bundick (2017).
 * The expectation inside the recursive utility needs a variable of its own; see EV.
 */
var y       ${y}$        (long_name='output')
    c       ${c}$        (long_name='consumption')
    inv     ${i}$        (long_name='investment')
    k       ${k}$        (long_name='capital')
    n u w mc rk q deltau
    pie     ${\pi}$      (long_name='gross inflation')
    R V EV util
    a vol z
    log_y log_c log_inv pie_ann;
varexo ea evol ez;

parameters alppha betta siggma psii eta delta0 delta1 delta2 phi_k phi_p theta piess
           rho_pi rho_y rho_a sigma_a rho_vol sigma_vol rho_z sigma_z r A util_ss;

alppha=0.333; betta=0.994; siggma=80;  % risk aversion; psii is the IES
psii=0.95; eta=0.326;
delta0=0.025; delta2=0.00031;
phi_k=2.09; phi_p=100; theta=6; piess=1.005;
rho_pi=1.5; rho_y=0.2;
rho_a=0.94;   sigma_a=0.0026;
rho_vol=0.74; sigma_vol=0.0025;
rho_z=0.99;   sigma_z=0.0013;
r=1-1/psii;

model;
#markup=theta/(theta-1);
#gross=y+markup-1;
#sdf=betta*a(+1)/a*(util(+1)/util)^r*c/c(+1)*(V(+1)^(1-siggma)/EV)^(1-r/(1-siggma));
[name='production']
y+markup-1=A*(u*k(-1))^alppha*(z*n)^(1-alppha);
[name='resources']
c+inv+phi_p/2*(pie/piess-1)^2*y=y;
util=c^eta*(1-n)^(1-eta)/util_ss;
[name='value']
V=((1-betta)*a*util^r+betta*EV^(r/(1-siggma)))^(1/r);
EV=V(+1)^(1-siggma);
w=(1-eta)/eta*c/(1-n);
w*n=(1-alppha)*mc*gross;
rk*u*k(-1)=alppha*mc*gross;
deltau=delta0+delta1*(u-1)+delta2/2*(u-1)^2;
rk=q*(delta1+delta2*(u-1));
1/q=1-phi_k*(inv/k(-1)-delta0);
k=(1-deltau-phi_k/2*(inv/k(-1)-delta0)^2)*k(-1)+inv;
[name='Euler equation for bonds']
1=R*sdf/pie(+1);
[name='Euler equation for capital']
1=sdf*(u(+1)*rk(+1)+q(+1)*(1-deltau(+1)-phi_k/2*(inv(+1)/k-delta0)^2
      +phi_k*(inv(+1)/k-delta0)*inv(+1)/k))/q;
[name='Phillips curve']
phi_p*(pie/piess-1)*pie/piess=1-theta+theta*mc+phi_p*sdf*y(+1)/y*(pie(+1)/piess-1)*pie(+1)/piess;
log(R)=log(STEADY_STATE(R))+rho_pi*log(pie/piess)+rho_y*log(y/y(-1));
a=1-rho_a+rho_a*a(-1)+vol(-1)*ea;
vol=(1-rho_vol)*sigma_a+rho_vol*vol(-1)+sigma_vol*evol;
z=1-rho_z+rho_z*z(-1)+sigma_z*ez;
log_y=100*log(y); log_c=100*log(c); log_inv=100*log(inv); pie_ann=400*log(pie);
end;

steady_state_model;
delta1=1/betta-1+delta0;
y=1; u=1; q=1; a=1; z=1; vol=sigma_a; pie=piess; R=piess/betta;
rk=delta1; deltau=delta0; mc=(theta-1)/theta;
k=alppha/delta1; inv=delta0*k; c=1-inv;
n=eta*(1-alppha)/(eta*(1-alppha)+(1-eta)*c);
w=(1-alppha)/n;
util_ss=c^eta*(1-n)^(1-eta);
A=1/mc/(k^alppha*n^(1-alppha));
util=1; V=1; EV=1;
log_y=0; log_c=100*log(c); log_inv=100*log(inv); pie_ann=400*log(pie);
end;

shocks;
var ea=1; var evol=1; var ez=1;
end;
steady; check;
stoch_simul(order=3,pruning,irf=0,nofunctions) log_y log_c log_inv pie_ann;

% the response at the ergodic mean
burn=zeros(200,M_.exo_nbr);
path=simult_(M_,options_,oo_.dr.ys,oo_.dr,burn,3)';
disp(path(end,1:4)');
