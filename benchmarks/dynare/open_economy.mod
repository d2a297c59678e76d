/* A debt-elastic interest rate: model 2 of Schmitt-Grohé and Uribe (2003).
   Quantities are logarithms, but for debt. */
var c h y i k a lambda d r tb_y ca_y;
varexo e;
parameters gamma omega rho sigma_tfp delta psi alpha phi beta r_bar d_bar;

gamma = 2; omega = 1.455; alpha = 0.32; phi = 0.028; r_bar = 0.04;
delta = 0.1; rho = 0.42; sigma_tfp = 0.0129;
psi = 0.000742; d_bar = 0.7442;

model;
d = (1+exp(r(-1)))*d(-1) - exp(y) + exp(c) + exp(i) + (phi/2)*(exp(k)-exp(k(-1)))^2;
exp(y) = exp(a)*(exp(k(-1))^alpha)*(exp(h)^(1-alpha));
exp(k) = exp(i) + (1-delta)*exp(k(-1));
exp(lambda) = beta*(1+exp(r))*exp(lambda(+1));
(exp(c)-((exp(h)^omega)/omega))^(-gamma) = exp(lambda);
((exp(c)-((exp(h)^omega)/omega))^(-gamma))*(exp(h)^(omega-1)) = exp(lambda)*(1-alpha)*exp(y)/exp(h);
exp(lambda)*(1+phi*(exp(k)-exp(k(-1)))) = beta*exp(lambda(+1))*(alpha*exp(y(+1))/exp(k)+1-delta+phi*(exp(k(+1))-exp(k)));
exp(r) = r_bar + psi*(exp(d-d_bar)-1);
a = rho*a(-1) + sigma_tfp*e;
tb_y = 1-((exp(c)+exp(i)+(phi/2)*(exp(k)-exp(k(-1)))^2)/exp(y));
ca_y = (1/exp(y))*(d(-1)-d);
end;

steady_state_model;
beta = 1/(1+r_bar);
r = log(r_bar); d = d_bar; a = 0;
ratio = (alpha/(r_bar+delta))^(1/(1-alpha));
h = log(((1-alpha)*ratio^alpha)^(1/(omega-1)));
k = log(ratio) + h;
y = alpha*k + (1-alpha)*h;
i = log(delta) + k;
c = log(exp(y) - exp(i) - r_bar*d);
tb_y = 1 - (exp(c)+exp(i))/exp(y);
lambda = -gamma*log(exp(c) - exp(h)^omega/omega);
end;

resid;
steady;
check;
shocks; var e; stderr 1; end;
stoch_simul(order=1, irf=0);

verbatim;
  for j = 1:M_.orig_endo_nbr
      fprintf('%s: %5.2f%%\n', M_.endo_names{j}, 100*sqrt(oo_.var(j,j)));
  end
end;
