import os
import signal
import time

import pytest
from support.landing import SITE, Flight

from cbf_safety_filter import SafetyFilterError
from cbf_safety_filter.ros.site_fitter import SiteFitter


def test_its_funnel_is_the_filters_own_and_the_end_of_its_process_is_a_refusal():
    remote, local = (Flight(**SITE).supervisor for _ in range(2))
    process, site = SiteFitter(remote.filter.model.fitter), remote.site.site

    def fit(mass):
        remote.change(mass=mass)
        while site not in remote.filter.model.fitter.fitted:
            process.ask(remote.filter.model.fitter, site)
            time.sleep(0.005)
        return remote.open_site()

    try:
        local.change(mass=450.0)
        assert fit(450.0) == local.open_site()
        remote.site.close()
        os.kill(process._worker._pid, signal.SIGKILL)
        with pytest.raises(SafetyFilterError, match="has ended"):
            fit(400.0)
    finally:
        process.end()
