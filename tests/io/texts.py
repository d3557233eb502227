"""A clean file of each kind of text that we parse. Each header describes 48 bytes."""

HEADER = """ENVI
description = {A scene, north}
samples = 3
lines = 2
bands = 4
header offset = 0
file type = ENVI Standard
data type = 2
interleave = bil
byte order = 1
map info = {UTM, 1, 1, 500000.5, 4000000, 30, 30, 33, North, WGS-84, units=Meters, rotation=12}
wavelength units = Nanometers
reflectance scale factor = 10000
data ignore value = -9999
band names = {cœur, blé, c, d}
wavelength = {450.5, 550.25,
 1650.125, 2200}
fwhm = {10, 10, 12, 12}
data gain values = {1, 2, 1, 2}
bbl = {1, 1, 0, 1}
"""
ESRI = """NROWS 2
NCOLS 3
NBANDS 4
NBITS 16
PIXELTYPE SIGNEDINT
BYTEORDER M
LAYOUT BIL
SKIPBYTES 0
BANDROWBYTES 6
TOTALROWBYTES 24
ULXMAP 500.5
ULYMAP 900
XDIM 30
YDIM 30
NODATA -9999
"""
LIBRARY_HEADER = """ENVI
samples = 4
lines = 3
bands = 1
file type = ENVI Spectral Library
data type = 4
byte order = 0
reflectance scale factor = 100
data ignore value = -1
wavelength units = Micrometers
wavelength = {0.45, 0.55, 1.65, 2.2}
spectra names = {wheat, oak, sand}
"""
ROWS = """name,class,450.5,550,1650.25,2200
cœur de blé,crop,0.12,0.25,0.5,0.31
oak,tree,0.02,0.3,0.45,0.2
sand,soil,0.4,0.5,0.62,0.7
"""
# Spectral responses are read as a library of curves.
COLUMNS = """wavelength,cœur,green,red
450.5,1,0.1,0
550,0.25,1,0.12
650,0,0.2,1
750,0,0,0.05
"""
PIPELINE = """inputs:
  scene: {path: "cœur de blé.hdr", chunks: [8, 8]}
steps:
  - find_endmembers:
      n: 3
      method: vca
  - unmix:
      method: fcls
  - map_subpixels:
      zoom: 4
output: out.zarr
"""
