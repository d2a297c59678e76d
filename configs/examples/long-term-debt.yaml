# Sovereign default on long bonds, with taste shocks.
model: long-term-debt-model.yaml   # the equations and parameters are in this file
