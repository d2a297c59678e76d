// Rotemberg prices and a lower bound on the interest rate, which a shock to patience can reach.
var c y pie i b;
varexo eb;
parameters beta sigma nu eps phi target phi_pi phi_y rho;
beta = 0.995; sigma = 1; nu = 1; eps = 6; phi = 60;
target = 1.005; phi_pi = 2; phi_y = 0.125; rho = 0.7;

model;
[name='Euler equation']
c^(-sigma) = beta*exp(b)*(1+i)*c(+1)^(-sigma)/pie(+1);
[name='Phillips curve']
phi*(pie/target-1)*pie/target = 1 - eps + eps*y^nu*c^sigma
    + beta*exp(b)*phi*(c(+1)/c)^(-sigma)*y(+1)/y*(pie(+1)/target-1)*pie(+1)/target;
y = c + phi/2*(pie/target-1)^2*y;
[name='Taylor rule', mcp='i > 0']
1 + i = target/beta*(pie/target)^phi_pi*(y/STEADY_STATE(y))^phi_y;
b = rho*b(-1) + eb;
end;

initval; c = 0.9; y = 0.9; pie = target; i = 0.01; end;
steady;
shocks; var eb; stderr 0.002; end;
extended_path(periods=100, lmmcp);
