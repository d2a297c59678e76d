// Consumption and investment goods, each with its own capital (after Huffman and Wynne 1999).
// Part of productivity is known four quarters ahead.
@#define sectors = ["c", "i"]
var c i w p z;
@#for s in sectors
var k_@{s} x_@{s} n_@{s} q_@{s};
@#endfor
varexo e e_news;
parameters alpha, beta, delta, gamma, chi, phi, rho;
@#include "two_sectors_values.inc"

model(cutoff=0);
c = exp(z)*k_c(-1)^alpha*n_c^(1-alpha);
i = exp(z)*k_i(-1)^alpha*n_i^(1-alpha);
w = chi/(1-n_c-n_i);
w*n_c = (1-alpha)*c^(1-gamma);
w*n_i = (1-alpha)*p*i;
i = x_c*k_c(-1) + x_i*k_i(-1);
@#for (s, income) in [("c", "c(+1)^(1-gamma)"), ("i", "p(+1)*i(+1)")]
k_@{s} = k_@{s}(-1)*(1-delta+x_@{s}-phi/2*(x_@{s}-delta)^2);
q_@{s}*(1-phi*(x_@{s}-delta)) = p;
0 = -q_@{s} + beta*(alpha*@{income}/k_@{s} + q_@{s}(+1)*(1-delta+phi/2*(x_@{s}(+1)^2-delta^2)));
@#endfor
z = rho*z(-1) + e + e_news(-4);
end;

initval;
k_c = 9; k_i = 3; x_c = delta; x_i = delta; n_c = 0.23; n_i = 0.08;
c = 0.86; i = 0.3; w = 3.2; p = 1.3; q_c = 1.3; q_i = 1.3;
end;
steady;
shocks;
var e; stderr 0.008;
var e_news; stderr 0.006;
end;
stoch_simul(order=1, irf=40) c i;

shocks(overwrite);
var e_news; stderr 0.01;
end;
stoch_simul(order=1, irf=40) c i;
