from impatient.model import *
from impatient.solving import solve
from impatient.approximations.simulation import simulate
