"""The paper's canceller, exactly: filter bank, one of its structures, plain RLS. In float64 numpy."""

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.filterbank import Analysis, History, Synthesis
from ptwola.dsp.plan import Plan
from ptwola.dsp.regressors import Regressors
from ptwola.dsp.rls import Rls


class PaperEngine:
    """Whole hops in, as many samples out, fft_size − hop late. Arrays have shape (samples, channels)."""

    def __init__(self, plan: Plan) -> None:
        analysis, synthesis = plan.windows
        self._hop = plan.hop
        delay = 0 if plan.delay_ms == "auto" else plan.samples(plan.delay_ms)
        self._delay_line = History(delay + plan.hop, plan.far_channels)
        self._regressors = Regressors(plan.terms, analysis, plan.far_channels)
        self._analysis = Analysis(analysis, plan.mic_channels)
        self._synthesis = Synthesis(synthesis, plan.hop, plan.mic_channels)
        self.rls = Rls(plan.bins, len(plan.terms) * plan.far_channels, plan.forgetting, plan.mic_channels)

    def process(self, far: Samples, mic: Samples) -> Samples:
        out = np.empty_like(mic)
        for start in range(0, len(mic), self._hop):
            span = slice(start, start + self._hop)
            self._delay_line.push(far[span].T)
            inputs = self._regressors.push(self._delay_line.samples[:, : self._hop])
            error = self.rls.step(inputs, self._analysis.push(mic[span].T))
            out[span] = self._synthesis.push(error).T
        return out
