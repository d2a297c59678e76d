import json, os
from types import SimpleNamespace
T = SimpleNamespace(**dict(weight=0.7, radius=1.3, rdig=0.15, widen=1.25, debug=0, points=1000, ppt=4, knots=20, hdeg=1, J=45, Jm=19, fast=0.3, kpts=6, floor=0.02, sub=1, box=1, boxerr=1e-4, pad=0.0, pad2=0.1, soft=0.05, near=5, kp=2, nocurve=1, xpen=1e-8, pen=1e-4, kshare=0.1, kpen=1e-5, bend=2, rough_pen=1e-4, jumps=0.01, halo=0, hw=1, close=1, slow=0.8, age=2, wide=1, tail=1, curves=2, curve_error=2e-4, curve_share=0.6, rk=3, pdeg=3, rk2=1, pool=1, sharp=2.5, inertia=0.3, rsteps=3, fence=1.6, cautious=0) | json.loads(os.environ.get("TUNE", "{}")))
def log(*a):
    if T.debug: print(*a)
