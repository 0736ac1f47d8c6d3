from impatient.model import *
from impatient.solving import solve
from impatient.approximations.simulation import simulate
from impatient.verifying import *
from impatient.sweeping import *
from impatient.approximations.ergodicity import check
