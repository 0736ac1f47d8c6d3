from impatient.model import *
