import os
from types import SimpleNamespace

T = SimpleNamespace(loss_corner=3., link_evidence=30., corner=2., st=1e9, floor=.05, sweeps=30, damp=.6, seed=.02, merit=.05,
  patience=2, tall=10, wpat=3, rpat=3, budget=.25, temp=30., smax=3, cap=.4, r0=2., price=.3, lb=1., tl=8., ext=.03, dec=1.5, null=1., debug=0, prune=.005, both=1, tol=.002, ex=1.,resc=1, mr=1., pw=3., pr=.3, beta=1, drift=.1, p1=1., cheap=2e7, told=1, dsweeps=10, csweeps=30, tap=1, test=None, mackay=1, maxit=60)
vars(T).update(eval("dict(%s)" % os.environ.get("TUNE", "")))
T.get = vars(T).get
