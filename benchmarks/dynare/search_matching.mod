// Search and matching with capital (Merz 1995, Andolfatto 1996), and a small surplus.
close all;
var c k n z theta q w y v
    u (long_name='unemployment; the share that searches');
varexo e;
predetermined_variables k n;
parameters alpha beta delta gamma s iota eta rho sigma b kappa;

alpha=0.33; beta=0.99; delta=0.025; gamma=2;
s=0.1; iota=1.27; eta=0.1; rho=0.95; sigma=0.007;

small_surplus = 1;
if small_surplus
    replacement = 0.9;
else
    replacement = 0.4;   % Shimer's value
end
intensity = (alpha/(1/beta-1+delta))^(1/(1-alpha));
product = (1-alpha)* ...
          intensity^alpha;
fill = 2^(-1/iota);
set_param_value('b', replacement*product)
kappa = (1-eta)*(product-b)/((1/beta-1+s)/fill+eta);

model;
#m = beta*(c(+1)/c)^(-gamma);
k(+1) = (1-delta)*k + y - c - kappa*v;
n(+1) = (1-s)*n + q*v;
u = 1-n;
theta = v/u;
q = (1+theta^iota)^(-1/iota);
y = exp(z)*k^alpha*n^(1-alpha);
w = eta*((1-alpha)*y/n + kappa*theta) + (1-eta)*b;
1 = m*(1-delta+alpha*y(+1)/k(+1));
kappa/q = m*((1-alpha)*y(+1)/n(+1) - w(+1) + (1-s)*kappa/q(+1));
z = rho*z(-1) + sigma*e;
end;

initval;
k=24; n=0.85; c=1.9; theta=1; q=fill; u=0.15; v=0.15; y=2.6; w=1.9;
end;
steady;
shocks; var e; stderr 1; end;
stoch_simul(order=2, hp_filter=1600) y u v theta;

figure('Name','Beveridge curve; simulated');
plot(u_e', v_e'); title('u''s response; in levels');
