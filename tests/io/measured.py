"""Each measured file under ../shared/data, with the keywords that ``xgsg.read`` needs for it."""

BEACH_DATES = (
    *("20180601", "20180621", "20180727", "20180925", "20181113"),
    *("20181211", "20190205", "20190313", "20190516"),
)

MEASURED = {
    "afm/PTO_110_Virgin0001.gwy": {},
    "afm/di-3.di": {},
    "afm/IgorIBWReader_ImageStack_BTFO_DSO.ibw": {},
    "afm/sample_0.jpk-qi-image": {},
    "afm/mi-1.mi": {},
    "afm/matrix-3.txt": {},
    "afm/GwiddionReader_chip.gsf": {},
    "profilometry/metropro-1.dat": {},
    "profilometry/sur-2.sur": {},
    "profilometry/frt-2.frt": {},
    "profilometry/dektak-1.csv": {},
    "timelapse/asd_sample_0.asd": {},
    **{f"timelapse/fastscan/092616{minute}.001": {} for minute in ("06", "09", "16")},
    **{f"timelapse/beach_mar/mar_{date}_dsm_resampled_1m.tif": {} for date in BEACH_DATES},
    "dem/elev.tif": {},
    "dem/elev_vinschgau.tif": {},
    "dem/west_bijou_gully.asc": {},
    "netcdf/bcsd_obs_1999.nc": {"variable": "tas"},
    "netcdf/test_stageiv_xyt.nc": {},
    "las/15-9-19_SR_COMP.LAS": {"variable": "NEU"},
    "las/F03-02.las": {"variable": "NPHI"},
    "las/P-135_out.LAS": {"variable": "NPHI_SAN"},
    "cores/15_9-19A-CORE.csv": {"variable": "CPOR"},
    "cores/mad_chikyu_reduced.csv": {"variable": "porosity"},
    "geostat/meuse.txt": {"variable": "zinc"},
    "geostat/walker_exhaustive.gslib": {"variable": "V"},
    "geostat/walker.dat": {"variable": "V"},
    "geostat/coalash.csv": {},
}
