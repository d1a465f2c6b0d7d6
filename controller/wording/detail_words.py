"""An alarm's detail: what was seen."""

# English, then Chinese.
DETAIL_WORDS: dict[str, tuple[str, str]] = {
    "input_off": ("input {inputs} is off", "输入 {inputs} 已断开"),
    "not_open_by_switch": (
        "the {valve} valve was told to open, but limit switch {switch} disagrees",
        "已命令阀门 {valve} 打开，但限位开关 {switch} 与之不符",
    ),
    "not_shut_by_switch": (
        "the {valve} valve was told to shut, but limit switch {switch} disagrees",
        "已命令阀门 {valve} 关闭，但限位开关 {switch} 与之不符",
    ),
    "not_open_by_output": (
        "the {valve} valve was told to open, but its output's read-back disagrees",
        "已命令阀门 {valve} 打开，但输出回读与之不符",
    ),
    "not_shut_by_output": (
        "the {valve} valve was told to shut, but its output's read-back disagrees",
        "已命令阀门 {valve} 关闭，但输出回读与之不符",
    ),
    "valve_passes": (
        "the {valve} valve passes liquid, but was told to shut",
        "已命令阀门 {valve} 关闭，但仍有液体流过",
    ),
    "out_of_band": (
        "{kpa:.0f} kPa, where the band is {low_kpa:.0f} to {high_kpa:.0f} kPa",
        "{kpa:.0f} kPa，允许范围为 {low_kpa:.0f} 至 {high_kpa:.0f} kPa",
    ),
    "still_frozen": ("the reading has not moved since", "此后读数一直未变"),
    "still_restless": ("the weight has not come to rest since", "此后重量一直未稳定"),
    "left_running": ("the valves were left to the watchdog", "阀门当时交由看门狗关闭"),
    "left_held": ("the fill was held then", "当时加注处于暂停状态"),
    "left_weighed": ("the fill was held and weighed then", "当时加注已暂停并已称量"),
    "slow_vent": ("venting took over {s:.0f} s", "放气超过 {s:.0f} 秒"),
    "gas_estimated": ("{kg:.3g} kg", "估算了 {kg:.3g} kg"),
    "off_target": (
        "{kg:+.4g} kg from target, give or take {doubt_kg:.2g} kg",
        "与目标相差 {kg:+.4g} kg，存疑 ±{doubt_kg:.2g} kg",
    ),
    # In manual mode
    "hidden_by_frozen": (
        "the scale had frozen, and its reading hid up to {kg:.4g} kg",
        "秤的读数曾冻结，最多少计了 {kg:.4g} kg",
    ),
    "moved_in_hold": (
        "the weight has changed since the stop, so the load may be off by a further {kg:+.4g} kg",
        "停止后重量发生了变化，加注量可能还有 {kg:+.4g} kg 的偏差",
    ),
    "gone_meanwhile": (
        "up to {kg:.4g} kg has left the tank since the last checkpoint",
        "上一检查点之后贮罐最多减少了 {kg:.4g} kg",
    ),
    "pour_lost": (
        "{kg:.3g} kg has left with the liquid's way shut",
        "液路关闭期间减少了 {kg:.3g} kg",
    ),
    "pour_unrest": ("no standstill in {s:.0f} s", "{s:.0f} 秒内未能静止"),
    "pour_step": ("the weight jumped by {kg:+.4g} kg", "重量跳变 {kg:+.4g} kg"),
    "pour_flow": (
        "{kg_per_s:.3g} kg/s, where the recipe allows {most_kg_per_s:.3g}",
        "{kg_per_s:.3g} kg/s，配方允许 {most_kg_per_s:.3g}",
    ),
    "pour_frozen": (
        "one reading for {s:.1f} s, while liquid may be moving",
        "液体可能在流动，而读数 {s:.1f} 秒未变",
    ),
}

_KG = "{value:.3g} kg，限值 {limit:.3g} kg"
_KG_PER_S = "{value:.3g} kg/s，限值 {limit:.3g} kg/s"
_S = "{value:.1f} 秒，限值 {limit:.1f} 秒"

# By monitor, whose English is in the core's table. `said` is that English, which may be a device's.
_MONITORS = {
    "witness_link": "第二计量已有 {value:.2g} s 没有有效读数",
    "creeping_flow": "流量上升了 {value:.1f} %，且无法用压力解释",
    "early_start": "秤显示的量比进料阀开启后可能流出的量多 {value:.3g} kg",
    "slow_start": "秤显示的量比该进料在称量前的流量少 {value:.3g} kg",
    "owed_flow": "流量比停止前少 {value:.0f} %，贮罐可能仍被卡住",
    "displacement": "重量减少量与气体置换的液体量相差 {value:.3g} kg",
    "second_witness": "贮罐流出量与到达箭上的量相差 {value:.3g} kg",
    "no_rise": "气体在流入而压力没有上升：检查气路是否敞开，或变送器是否失效",
    "gain": "贮罐在静止时增重 {value:.3g} kg",
    "scale_link": "电子秤无有效读数（{said}）",
    "gas_link": "气体流量计无有效读数（{said}）",
    "io_link": "I/O 模块无有效读数（{said}）",
    "transmitter": "没有有效的压力信号",
    "weight_rise": "重量突增 " + _KG,
    "weight_drop": "重量突降 " + _KG,
    "surge": "流量上升，加注量超前 " + _KG,
    "sag": "流量下降，加注量滞后 " + _KG,
    "run_on": "加注阀关闭后仍流出 " + _KG,
    "fast_start": "流出量比该阀门所能通过的多 " + _KG,
    "frozen": "读数不变期间流出 " + _KG,
    "blind": "读数不变期间的进气量相当于液体 " + _KG,
    "no_flow": "阀门打开而无流量 " + _S,
    "coarse_adds": "打开粗加阀后流量没有增加",
    "flow_limit": "流量超过配方上限：" + _KG_PER_S,
    "flow_rise": "流量超过此前所见：" + _KG_PER_S,
    "slow_fill": "加注用时 " + _S,
    "ramp_step": "增压期间重量跳变 " + _KG,
    "ramp_loss": "称得的气体比计得的少 " + _KG,
    "gas_check": "称得与计得的气体相差 " + _KG,
    "slow_ramp": "增压用时 " + _S,
    "gas_missed": "有气体未被计量",
    "gas_carried": "气体累计量不连续",
    "gas_stands": "累计量不变期间流过气体 {value:.2g} L",
    "gas_balance": "气体量与流出的液体相差 " + _KG,
    "leak": "静止时减重 " + _KG,
    "restless": "读数波动 σ " + _KG,
    "unrest": "等待静止 " + _S,
    "dispute": "称量结果与按流量推算的不符",
    "shortfall": "称得的量比应流出的少 " + _KG,
    "surplus": "称得的量比应流出的多 " + _KG,
    "blind_pulses": "补加后读数没有变化",
    "slow_disk": "等待写盘 " + _S,
}
DETAILS_IN_CHINESE = {f"monitor.{name}": words for name, words in _MONITORS.items()}
