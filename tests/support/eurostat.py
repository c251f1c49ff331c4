"""Synthetic files in Eurostat's layouts."""

BULK = "freq,crops,geo\\TIME_PERIOD\t2015 \t2016 \nA,0111,AT\t1.5 p\t: \nA,0111,NA\t0 n\t: c\n"
OLD_BULK = "freq,crops,geo\\time\t2016 \t2015 \r\nA,0111,AT\t: \t1.5 p\r\nA,0111,NA\t: c\t0 n\r\n"
BY_COUNTRY = "freq,crops,time\\geo\tAT \tNA \nA,0111,2015\t1.5 p\t0 n\nA,0111,2016\t:\t:c\n"
SDMX = """\
DATAFLOW,LAST UPDATE,freq,crops,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,CONF_STATUS
X,01/01/24 23:00:00,A,0111,AT,2015,1.5,p,
X,01/01/24 23:00:00,A,0111,AT,2016,,,
X,01/01/24 23:00:00,A,0111,NA,2015,0,n,
X,01/01/24 23:00:00,A,0111,NA,2016,:,,c
"""
SDMX_WITH_LABELS = """\
STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,freq,Frequency,crops,Crops,geo,Place,TIME_PERIOD,Time,\
OBS_VALUE,Observation value,OBS_FLAG,Observation status
d,X,Name,A,Annual,0111,"Wheat, soft",AT,Austria,2015,,1.5,,p,provisional
d,X,Name,A,Annual,0111,"Wheat, soft",AT,Austria,2016,,,,,
d,X,Name,A,Annual,0111,"Wheat, soft",NA,Namibia,2015,,0,,n,not significant
d,X,Name,A,Annual,0111,"Wheat, soft",NA,Namibia,2016,,,,c,confidential
"""


def bulk(dimensions, years, series):
    """`series` maps the codes of a row to its cells."""
    rows = [[f"{dimensions}\\TIME_PERIOD", *years], *([key, *row] for key, row in series.items())]
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)
