"""The panel's page on a scripted feed, for states that a live stand takes long to reach."""

import json

from controller.core.alarm_table import ALARMS
from controller.panel.app import CERTIFICATE_POLICY, STATIC

VALVES = ["coarse", "fine", "gas", "isolation", "vent"]
RECIPE = {
    "name": "n2o4-flight",
    "liquid": "n2o4",
    "target_kg": 1700,
    "tolerance_percent": 0.3,
    "pressure_kpa_gauge": 630,
}
PLAN = RECIPE | {
    "recipe": RECIPE["name"],
    "tolerance_kg": 5.1,
    "pressure_band_percent": 20,
    "gas_kg_saturated": 8.6,
    "gas_kg_dry": 9.89,
    "uncertainty_kg": 0.57,
    "prime_kg": 12,
    "vent": True,
    "traceable": False,
}
IDLE = {
    "State": "idle",
    "FillId": "",
    "Alarms": [],
    "RecipeDetails": [RECIPE],
    "GrossKg": 2410.3,
    "GrossKg.EURange": 3000,
    "GasFlowSlpm": 0,
    "PressureKpaGauge": 0,
    "PressureKpaGauge.EURange": 1000,
    "Valves": VALVES,
    **dict.fromkeys(["ScaleGood", "GasMeterGood", "IoGood", "AtRest"], True),
}
LOADING = {
    "FillId": "1",
    "ActiveRecipe": RECIPE["name"],
    "Holder": "otto",
    "Plan": PLAN,
    "StartWithinS": 60,
    "TargetKg": 1700,
    "ToleranceKg": 5.1,
    "DeliveredKg": 1688.88,
    "ScaleKg": 1680.0,
    "GasKg": 8.88,
    "UncertaintyKg": 0.57,
    "FlowKgPerS": 1.88,
    "TimeToGoS": 888,
    "GasFlowSlpm": 1000,
    "PressureKpaGauge": 630,
}
_SANDBOX = {"Content-Security-Policy": CERTIFICATE_POLICY}

# Stands in for the socket, and counts the horn's beeps.
_SCRIPT = """
window.script = { samples: {}, beat: 0, beeps: 0 };
window.WebSocket = class {
  static OPEN = 1;
  readyState = 1;
  constructor() {
    script.send = () => {
      const samples = { ...script.samples, "Site.Heartbeat": [script.beat++, "Good"] };
      const frame = { user: "otto", role: "engineer", trouble: null, samples };
      this.onmessage?.({ data: JSON.stringify(frame) });
    };
    script.timer = setInterval(script.send, 300);
  }
  send() {}
  close() {}
};
OscillatorNode.prototype.start = () => script.beeps++;
OscillatorNode.prototype.stop = () => {};
"""


def alarm(code, **changes):
    kind = ALARMS[code]
    return {
        "code": code,
        "active": True,
        "acknowledged": False,
        "priority": kind.priority,
        "first_out": True,
        "cause": kind.cause,
        "action": kind.action,
        "detail": "",
        "raised_at": "2030-01-01T08:00:00Z",
    } | changes


class ScriptedPanel:
    """No request leaves the browser. `commands` gathers what the page would have sent."""

    def __init__(self, browser):
        self.commands = []
        self.refusal = None
        self.page = browser.new_page()
        self.page.add_init_script(_SCRIPT)
        self.page.route("**/*", self._answer)
        self.page.goto("http://localhost/")
        self.page.wait_for_function("script.send !== undefined")
        lines = ["oxidizer", "fuel"]
        self.show("Site", Name="Upper-stage stand", Lines=lines, Simulated=True)
        for line in lines:
            self.show(line, **IDLE)

    def show(self, owner="oxidizer", status="Good", **values):
        samples = {f"{owner}.{name}": [value, status] for name, value in values.items()}
        send = "text => { Object.assign(script.samples, JSON.parse(text)); script.send(); }"
        self.page.evaluate(send, json.dumps(samples))

    def _answer(self, route):
        path = route.request.url.removeprefix("http://localhost/")
        if path == "api/command":
            self.commands.append(route.request.post_data_json)
        if path.startswith("certificate/"):
            route.fulfill(body="<p>Load certificate", content_type="text/html", headers=_SANDBOX)
        elif path.startswith("api/"):
            reply = {"csrf": "token", "refusal": self.refusal}
            route.fulfill(json=[] if "trend" in path else reply)
        else:
            route.fulfill(path=STATIC / (path.removeprefix("static/") or "index.html"))
