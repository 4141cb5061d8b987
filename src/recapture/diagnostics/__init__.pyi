from recapture.diagnostics.arrays import array_variance as array_variance
from recapture.diagnostics.check import check_fit as check_fit
from recapture.diagnostics.findings import Finding as Finding
from recapture.diagnostics.findings import Findings as Findings
from recapture.diagnostics.heterogeneity import check_heterogeneity as check_heterogeneity
from recapture.diagnostics.overdispersion import fletcher_chat as fletcher_chat
from recapture.diagnostics.overdispersion import inflate as inflate
from recapture.diagnostics.overdispersion import simulate_chat as simulate_chat
