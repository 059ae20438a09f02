# The example's files. Each checksum is that of the file which the documented results used.
# The addresses are those that other public code uses, or the file's place in its repository. We have not tried them.

haslam408_nside256.fits:
  credit: "Haslam et al. 1982, destriped by Platania et al. 2003; regridded from the image in GitHub's f4exb/sdrangel"
  sha256: 1d0342622b3f34b45307d67f59cbc75ceda7469c4f07e58a109777ffebcfb094

haslam408_1982_image.fits:
  credit: "Haslam et al. 1982, as the MPIfR distributes it; radio408.RaDec.fits of the package mwa-skymap 0.1.5"
  sha256: 745e5b405ccc27e1928d8f6e194c1a7d41498465c0ba7211cc8863f1fb31735e
  keys: {unit: 0.1 K}

MAIPU_MU_1_64.fits:
  credit: "Guzmán et al. 2011, from Alvarez et al. 1997 and Maeda et al. 1999; LAMBDA's file"
  sha256: f1b43adb264bb429b5a5bc3e4337088e158cde322823211c51206c0aef129a81
  url: https://lambda.gsfc.nasa.gov/data/foregrounds/maipu_45/MAIPU_MU_1_64.fits

sky_45mhz.fits:
  credit: "The same survey, corrected by Monsalve et al. 2021,
    as prepared by Carter et al. 2025 (GitHub: George-GTC30/Bayesian-Global-Sky-Model-B-GSM-Paper-2)"
  sha256: 13f5a1424ec27b0caf58e5ac01110bef919161de61480c3f7d35bd396f08a61d
  stands_in_for: MAIPU_MU_1_64.fits
  reference: {scale: 1, zero_level_k: 0, beam: {fwhm_deg: 4.9, width_sigma: 0.15, sidelobe_sigma: 0.05}}

healpix-all-sky-rav-wsclean-map-74.fits:
  credit: "The LWA1 Low Frequency Sky Survey (Dowell et al. 2017); LAMBDA has it under this name"
  sha256: bc4b59d6f1fb428886d3497c8a64d9fe7b9026df62a19cacab343de5b8b6aacd
  url: https://lambda.gsfc.nasa.gov/data/foregrounds/lwa1/healpix-all-sky-rav-wsclean-map-74.fits

sky_150mhz.fits:
  credit: "Landecker & Wielebinski 1970, corrected by Monsalve et al. 2021,
    as prepared by Carter et al. 2025 (GitHub: George-GTC30/Bayesian-Global-Sky-Model-B-GSM-Paper-2)"
  sha256: 0996ae548e25b4011747a94e30703daaa5b9744f4e8ac6975358e238fb47e370

Dwingeloo_Kelvins_1_256.fits:
  credit: "Berkhuijsen 1972, put on HEALPix by CADE (Paradis et al. 2012); not compared with CADE's own copy"
  sha256: 6d0b1a8e438b6875e3d8d2142db006c27096bc7308fc8eb06d7a9aca8a77e96d

STOCKERT+VILLA-ELISA_1420MHz_1_256.fits:
  credit: "Reich 1982, Reich & Reich 1986 and Testori et al. 2001, put on HEALPix by CADE; LAMBDA has it under this name"
  sha256: dc135b09560e7058425307e3863a03d5e2c795955de9b89e75a8f9f2a54bb841
  url: https://lambda.gsfc.nasa.gov/data/foregrounds/reich_reich/STOCKERT+VILLA-ELISA_1420MHz_1_256.fits

TRIS_absolute_600.txt:
  credit: "Zannoni et al. 2008, LAMBDA's file (lambda.gsfc.nasa.gov/product/tris/tris_prod_table.html)"
  sha256: f0c9d99d6276e689b83af5cb4383d0b20cab2e901c3e3e91a6c1138433b84928

TRIS_absolute_820.txt:
  credit: "Zannoni et al. 2008, LAMBDA's file (lambda.gsfc.nasa.gov/product/tris/tris_prod_table.html)"
  sha256: 64d1af05d917015bb923c82b7786349d2b10c23278309b967043c419039499ae

TRIS_Beam_Profile.txt:
  credit: "Zannoni et al. 2008, LAMBDA's file (lambda.gsfc.nasa.gov/product/tris/tris_prod_table.html)"
  sha256: 082fc49d5a8cba5b158bcdc301c1c3b2f1e5b668fd84088ef19c5231a907f190

arc2_3150_v19.fits:
  credit: "ARCADE 2 (Fixsen et al. 2011, Kogut et al. 2011, Singal et al. 2011); LAMBDA has it under this name"
  sha256: 7967c6c702909a6f83337552d731f68e40bfbd600fb7c801f79b421a54d7385c
  url: https://lambda.gsfc.nasa.gov/data/suborbital/ARCADE/arc2_3150_v19.fits

arc2_3410_v19.fits:
  credit: "ARCADE 2, as above"
  sha256: 1aaaf9347e53adc544f9b0521a623588bb0b68dd392f50ad41fbc930fb66cb15
  url: https://lambda.gsfc.nasa.gov/data/suborbital/ARCADE/arc2_3410_v19.fits

emission_measure_nside64.fits:
  credit: "A model, not a survey. The 30 GHz free-free map of PySM (Thorne et al. 2017; check4freef_30p0_64.fits in
    GitHub's bthorne93/PySM_public), divided by 2.7954 uK per pc cm^-6"
  sha256: b1564686844524532b348dc12470961b6d5e3f43381be94d45bc2d4b93f58462

lowres_maps.txt:
  credit: "GSM2016 (Zheng et al. 2017), for comparison only"
  sha256: b0659eefcada4f0f50625b8f4db20d120de4b35823f7d9d0dcbd5db537b6d868
  url: https://raw.githubusercontent.com/jeffzhen/gsm2016/7f18c4e787610e111b4e48f15be9ab7dc2e4a0d6/data/lowres_maps.txt

spectra.txt:
  credit: "GSM2016, as above"
  sha256: f129cc524592a65fe719ee6186af4aaa114b95c0e0dbd9d6f6260ffdb7556dac
  url: https://raw.githubusercontent.com/jeffzhen/gsm2016/7f18c4e787610e111b4e48f15be9ab7dc2e4a0d6/data/spectra.txt
