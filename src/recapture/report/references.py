"""The works that a methods paragraph may cite, by how they are cited in the text."""

from collections.abc import Mapping

REFERENCES = {
    "Bischof et al. 2020": "Bischof, R., Dupont, P., Milleret, C., Chipperfield, J. & Royle, J. A. "
    "(2020) Consequences of ignoring group association in spatial capture-recapture analysis. "
    "Wildlife Biology, wlb.00649.",
    "Borchers & Efford 2008": "Borchers, D. L. & Efford, M. G. (2008) Spatially explicit maximum "
    "likelihood methods for capture-recapture studies. Biometrics 64, 377-385.",
    "Efford & Fletcher 2025": "Efford, M. G. & Fletcher, D. (2025) Effect of spatial "
    "overdispersion on confidence intervals for population density estimated by spatial "
    "capture-recapture. doi:10.24072/pcjournal.578.",
    "Efford & Mowat 2014": "Efford, M. G. & Mowat, G. (2014) Compensatory heterogeneity in "
    "spatially explicit capture-recapture data. Ecology 95, 1341-1348.",
    "Fewster et al. 2009": "Fewster, R. M., Buckland, S. T., Burnham, K. P., Borchers, D. L., "
    "Jupp, P. E., Laake, J. L. & Thomas, L. (2009) Estimating the encounter rate variance in "
    "distance sampling. Biometrics 65, 225-236.",
    "Fletcher 2012": "Fletcher, D. J. (2012) Estimating overdispersion when fitting a generalized "
    "linear model to sparse data. Biometrika 99, 230-237.",
    "Huggins 1991": "Huggins, R. M. (1991) Some practical aspects of a conditional likelihood "
    "approach to capture experiments. Biometrics 47, 725-732.",
    "Lebreton et al. 1992": "Lebreton, J.-D., Burnham, K. P., Clobert, J. & Anderson, D. R. (1992) "
    "Modeling survival and testing biological hypotheses using marked animals: a unified approach "
    "with case studies. Ecological Monographs 62, 67-118.",
    "Otis et al. 1978": "Otis, D. L., Burnham, K. P., White, G. C. & Anderson, D. R. (1978) "
    "Statistical inference from capture data on closed animal populations. Wildlife Monographs "
    "62, 1-135.",
    "Pledger 2000": "Pledger, S. (2000) Unified maximum likelihood estimates for closed "
    "capture-recapture models using mixtures. Biometrics 56, 434-442.",
    "Pollock 1982": "Pollock, K. H. (1982) A capture-recapture design robust to unequal "
    "probability of capture. Journal of Wildlife Management 46, 752-757.",
    "Pollock et al. 1990": "Pollock, K. H., Nichols, J. D., Brownie, C. & Hines, J. E. (1990) "
    "Statistical inference for capture-recapture experiments. Wildlife Monographs 107.",
    "Royle & Dorazio 2012": "Royle, J. A. & Dorazio, R. M. (2012) Parameter-expanded data "
    "augmentation for Bayesian analysis of capture-recapture models. Journal of Ornithology 152, "
    "521-537.",
    "Royle & Young 2008": "Royle, J. A. & Young, K. V. (2008) A hierarchical model for spatial "
    "capture-recapture data. Ecology 89, 2281-2289.",
    "Schwarz & Arnason 1996": "Schwarz, C. J. & Arnason, A. N. (1996) A general methodology for "
    "the analysis of capture-recapture experiments in open populations. Biometrics 52, 860-873.",
    "Royle et al. 2013": "Royle, J. A., Chandler, R. B., Gazenski, K. D. & Graves, T. A. (2013) "
    "Spatial capture-recapture models for jointly estimating population density and landscape "
    "connectivity. Ecology 94, 287-294.",
    "Sutherland et al. 2015": "Sutherland, C., Fuller, A. K. & Royle, J. A. (2015) Modelling "
    "non-Euclidean movement and landscape connectivity in highly structured ecological networks. "
    "Methods in Ecology and Evolution 6, 169-177.",
}


def cited_in(text: str, further: Mapping[str, str] | None = None) -> list[str]:
    known = REFERENCES | dict(further or {})
    return [known[citation] for citation in sorted(known) if citation in text]
