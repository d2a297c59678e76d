// Six generations with risky productivity and depreciation, after Krueger and Kubler (2004).
@#define work = [0.18, 0.26, 0.3, 0.26, 0, 0]
@#define ages = length(work)

var y w R K z wear
@#for j in 1:ages
    c@{j}
  @#if j < ages
    k@{j}
  @#endif
@#endfor
;
varexo e ed;
parameters alpha beta gamma delta;
alpha = 0.3; beta = 0.7; gamma = 3; delta = 0.7;

model;
K = 0
@#for j in 1:ages-1
    + k@{j}
@#endfor
;
y = exp(z)*K(-1)^alpha;
w = (1-alpha)*y;
R = 1 - wear + alpha*y/K(-1);
z = 0.5*z(-1) + e;
wear = delta + ed;
c1 + k1 = @{work[1]}*w;
@#for j in 2:ages
  @#if j == ages
c@{j} = @{work[j]}*w + R*k@{j-1}(-1);
  @#else
c@{j} + k@{j} = @{work[j]}*w + R*k@{j-1}(-1);
  @#endif
[name='Euler equation at age @{j-1}']
c@{j-1}^(-gamma) = beta*R(+1)*c@{j}(+1)^(-gamma);
@#endfor
end;

initval;
k1 = -0.01; k2 = 0.01; k3 = 0.05; k4 = 0.1; k5 = 0.05; K = 0.15;
y = K^alpha; w = (1-alpha)*y; wear = delta; R = 1.5;
@#for j in 1:ages
c@{j} = 0.08;
@#endfor
end;
steady;
shocks; var e = 0.05^2; var ed = 0.1^2; end;
stoch_simul(irf=8);
