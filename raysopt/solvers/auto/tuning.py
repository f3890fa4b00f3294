P = dict(cmu=1, win=6, wind=1, stall=0.7, kr=1.5, kp=3, cut=2, het=1, its=3, g2=4, g=6, most=120, rdiv=1.5,
 rmax=36, grow=4, keep=20, doubt=2, floor=0.03, reach=0.8, slope=1, kc=5, kmin=6, kmax=40, kexp=0.3, fmin=0.6, fmax=1.4,
 travel=1.0, eta=0.3, v=0, dreach=1, pop=0.5, first=0.5, explore=0.25, starts=8, race=0.05, sd0=0.25)
