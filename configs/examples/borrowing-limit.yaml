# Saving with a borrowing limit. At such a kink, higher degrees gain little.
model: borrowing-limit-model.yaml   # the equations and parameters are in this file
degree: 7
