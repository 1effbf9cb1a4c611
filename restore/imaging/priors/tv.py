from restore.imaging.priors.sparse import *
from restore.imaging.solve.likelihood import Gaussian
def warm_start(d, level):
    s = level.view(-1,1,1,1)
    return warm_scene(Model(d[0], Gaussian(sigma=s), d[1], 0*s))
