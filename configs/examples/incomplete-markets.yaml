# Two agents trade a share and a bond. Their wealth depends on next period's price.
model: incomplete-markets-model.yaml   # the equations and parameters are in this file
