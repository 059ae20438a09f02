# Files that the workflow makes from those of data.yaml, in results/haslam/derived/.
# `make` names a function of studies/haslam/derived.py, and the other keys are its arguments.

408mhz.fits: {make: target, map: {file: 408mhz_ra_dec.fits, frequency_mhz: 408}}

# `fwhm_deg` is the survey's own.
10mhz.fits: {make: blurred, fwhm_deg: 2.2, map: {file: DRAO_10MHz_hpx_r7.fits, frequency_mhz: 10.03}}
22mhz.fits:
  {make: blurred, fwhm_deg: 1.4, map: {file: lambda_DRAO_22MHz_1_256.fits, frequency_mhz: 22, unit: K, blank: -32768}}
74mhz.fits:
  make: blurred
  fwhm_deg: 2.2
  map: {file: healpix-all-sky-rav-wsclean-map-74.fits, frequency_mhz: 74, unit: K, frame: equatorial}
820mhz.fits: {make: blurred, fwhm_deg: 1.2, map: {file: Dwingeloo_Kelvins_1_256.fits, frequency_mhz: 820}}
1420mhz.fits:
  make: blurred
  fwhm_deg: 0.6
  map: {file: STOCKERT+VILLA-ELISA_1420MHz_1_256.fits, frequency_mhz: 1420, unit: mK, frame: galactic}
2326mhz.fits:
  make: blurred
  fwhm_deg: 0.33
  has_cmb: false
  map: {file: lambda_23de_hea.fits, frequency_mhz: 2326, unit: K, frame: equatorial, blank: 0}

3150mhz.fits: {make: without_cmb, map: {file: arc2_3150_v19.fits, frequency_mhz: 3150}}
3410mhz.fits: {make: without_cmb, map: {file: arc2_3410_v19.fits, frequency_mhz: 3410}}

emission_measure.fits:
  make: emission_measure
  free_free: {file: wmap_K_mem_freefree_9yr_v5.fits, frequency_mhz: 22800, unit: mK, frame: galactic}

# Only the 74 and 408 MHz maps hold the four brightest sources at their catalogued fluxes. The 150 MHz map holds none.
sources.fits: {make: source_mask, radii_deg: &brightest {Cas A: 4.5, Cyg A: 4.5, Tau A: 4.5, Vir A: 4.5}}
# The 1420 MHz map has a dark ring around the Large Magellanic Cloud, which no other has.
sources_and_lmc.fits: {make: source_mask, radii_deg: {<<: *brightest, LMC: 17}}
all_sources.fits:
  make: source_mask
  radii_deg: {Cas A: 5, Cyg A: 5, Tau A: 5, Cen A: 7, Vir A: 5, For A: 5, Pic A: 5, Her A: 5, Hyd A: 5, LMC: 8}

# `survey` names a reference of analysis.yaml. The site and the beam are those of the reference that reads the file.
level_45mhz.csv: {make: level_scan, survey: 45 MHz, noise_fraction: 0.002}
level_150mhz.csv: {make: level_scan, survey: 150 MHz, noise_fraction: 0.002}
# Patra et al. 2015 (arXiv:1412.7762) find sky = 1.048 x map - 22.4 K. Here that is turned round.
saras.csv: {make: level_scan, survey: 150 MHz, noise_fraction: 0.002, correction: {scale: 0.954, zero_level_k: 21.4}}
# Above 270 MHz, the spectrum behind GINAN's correction ripples by 10%.
ginan.csv:
  make: ginan_scan
  maps: {file: lowres_maps.txt}
  spectra: {file: spectra.txt}
  frequencies_mhz: [70, 100, 150, 200, 270]
  noise_fraction: 0.005
