"""Does rhDNase lower the chance of being in an exacerbation? A real trial at 51 sites."""

import msgee

data = msgee.datasets.load_rhdnase()
res = msgee.tsop("state ~ trt + fev", data, cluster="site", state="exacerbation")
print(res.summary())

res.plot(["trt", "fev"], exponentiate=True, at_risk=True).savefig("rhdnase.png", dpi=110)
print("The plot is in rhdnase.png")
