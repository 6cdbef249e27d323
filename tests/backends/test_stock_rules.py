"""Our rule strings against the rule classes that Lava ships."""

from spikebeat.backends.on_lava.wiring import learning_rule
from spikebeat.compiler.lava_arguments import rule_arguments
from spikebeat.compiler.program import CompiledRule, Eligibility, Scale


def terms(series):
    return [
        (product.dependency, product.s_mantissa * 2**product.s_exp, [factor.state_var for factor in product.factors])
        for product in series.products
    ]


def rule(eligibility=None):
    # Potentiation of 3/4 and depression of 1/2, in 128ths.
    return learning_rule(
        rule_arguments(CompiledRule(16, 16, 10, 20, Scale(3, 5), Scale(1, 6), False, 0, eligibility), masked=False)
    )


def test_the_pair_rule_is_stdp_loihi():
    from lava.proc.learning_rules.stdp_learning_rule import STDPLoihi

    ours, stock = rule(), STDPLoihi(learning_rate=0.25, A_plus=3, A_minus=-2, tau_plus=10, tau_minus=20)
    assert terms(ours.dw) == terms(stock.dw)
    for name in ("x1_impulse", "y1_impulse", "x1_tau", "y1_tau", "t_epoch"):
        assert getattr(ours, name) == getattr(stock, name)


def test_the_reward_rule_is_reward_modulated_stdp_with_a_trace_for_punishment():
    from lava.proc.learning_rules.r_stdp_learning_rule import RewardModulatedSTDP

    ours, stock = (
        rule(Eligibility(decay=Scale(1, 4), gain=Scale(1, 7))),
        RewardModulatedSTDP(0.25, 3, -2, 10, 20, 16, 16, 0.125),
    )
    assert terms(ours.dt) == terms(stock.dt)
    assert terms(ours.dw) == [*terms(stock.dw), ("u", -128, ["t", "y3"])]
