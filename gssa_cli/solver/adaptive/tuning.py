import json, os
from types import SimpleNamespace
T = SimpleNamespace(**dict(weight=0.7, radius=1.1, rdig=0.15, widen=1.25, debug=0, points=1000, ppt=4, knots=12, hdeg=1, J=45, Jm=19, fast=0.3, kpts=6, floor=0.02, sub=1) | json.loads(os.environ.get("TUNE", "{}")))
def log(*a):
    if T.debug: print(*a)
