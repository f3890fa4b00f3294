def shortage(gap):
    return float((gap**2).sum())
