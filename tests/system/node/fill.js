// Works a whole fill with node-opcua, from the published names alone, and prints what it saw.
// The test that runs this presses the emergency stop when it reads "resumed".
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import opcua from "node-opcua-client";

const { AttributeIds, DataType, MessageSecurityMode, SecurityPolicy, TimestampsToReturn } = opcua;
const settings = JSON.parse(process.argv[2]);

const client = opcua.OPCUAClient.create({
  applicationUri: settings.uri,
  certificateFile: settings.certificate,
  privateKeyFile: settings.key,
  serverCertificate: readFileSync(settings.server_certificate),
  securityMode: MessageSecurityMode.SignAndEncrypt,
  securityPolicy: SecurityPolicy.Aes256_Sha256_RsaPss,
  endpointMustExist: false,
  connectionStrategy: { maxRetry: 0 },
  defaultSecureTokenLifetime: 20000, // so that the channel is renewed during the fill
});
await client.connect(settings.endpoint);
const session = await client.createSession({
  type: opcua.UserTokenType.UserName,
  userName: settings.user,
  password: settings.password,
});
const namespace = (await session.readNamespaceArray()).indexOf("urn:fuelctl");
const line = `ns=${namespace};s=${settings.line}`;

const read = async (name) => (await session.read({ nodeId: `${line}.${name}` })).value.value;

async function call(name, ...inputArguments) {
  const result = await session.call({ objectId: line, methodId: `${line}.${name}`, inputArguments });
  if (!result.statusCode.isGood()) {
    throw new Error(`${name}: ${result.statusCode.name}: ${await read("CommandResult")}`);
  }
}

async function until(what, condition) {
  for (const deadline = Date.now() + 100000; Date.now() < deadline; await sleep(100)) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`waited for ${what}; ${await read("State")}; ${await read("Alarms")}`);
}

const available = (verb) =>
  until(verb, async () => !(verb in JSON.parse((await read("Unavailable")) ?? `{"${verb}":""}`)));

const subscription = await session.createSubscription2({
  requestedPublishingInterval: 100,
  publishingEnabled: true,
});
const watch = async (item, parameters, onChange) =>
  (await subscription.monitor(item, parameters, TimestampsToReturn.Both)).on("changed", onChange);

const states = [];
await watch(
  { nodeId: `${line}.State`, attributeId: AttributeIds.Value },
  { queueSize: 20 },
  (sample) => states.push(sample.value.value),
);

const alarms = [];
const fields = ["EventId", "ConditionName", "AckedState.Id", "ConditionId"];
await watch(
  { nodeId: "i=2253", attributeId: AttributeIds.EventNotifier },
  { queueSize: 100, filter: opcua.constructEventFilter(fields, opcua.ofType("ConditionType")) },
  ([id, name, acknowledged, condition]) =>
    alarms.push({ id: id.value, name: name.value, acknowledged: acknowledged.value, condition }),
);

await available("Arm");
await call(
  "Arm",
  { dataType: DataType.String, value: settings.line },
  { dataType: DataType.Double, value: 0 },
);
await call("Start");
await until("gas", async () => (await read("GasFlowSlpm")) > 1);
await call("Hold");
await available("Resume");
await call("Resume");
console.log("resumed");

const stop = (alarm) => alarm.name === "emergency_stop";
const alarm = await until("the alarm", () => alarms.find(stop));
const answer = await session.acknowledgeCondition(alarm.condition.value, alarm.id, "seen");
if (!answer.isGood()) throw new Error(`Acknowledge: ${answer.name}`);
await until("its acknowledgement", () => alarms.some((each) => stop(each) && each.acknowledged));
console.log("acknowledged");

await available("Resume");
await call("Resume");
await until("the end", () => states.includes("complete"));
const [outcome, delivered_kg] = [await read("Outcome"), await read("DeliveredKg")];
console.log(JSON.stringify({ outcome, delivered_kg, states }));
await session.close();
await client.disconnect();
