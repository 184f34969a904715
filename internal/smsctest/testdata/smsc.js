// An SMSC made of the npm package smpp, which does all the encoding and decoding.
// It prints its port, then each PDU that it receives, as lines of JSON. Once
// bound, it sends the requests in its argument. See foreign.go for both forms.
const smpp = require("smpp");

const print = (line) => console.log(JSON.stringify(line));

const server = smpp.createServer((session) => {
  session.on("error", (error) => print({ command: `error: ${error.message}` }));
  session.on("pdu", (pdu) => {
    print({
      command: pdu.command,
      status: pdu.command_status,
      systemId: pdu.system_id,
      password: pdu.password,
      version: pdu.interface_version,
      from: pdu.source_addr,
      fromTon: pdu.source_addr_ton,
      to: pdu.destination_addr,
      toTon: pdu.dest_addr_ton,
      header: Buffer.concat(pdu.short_message?.udh ?? []).toString("hex"),
      text: pdu.short_message?.message,
    });
    if (!pdu.isResponse()) session.send(pdu.response());
  });
  session.on("bind_transceiver", () => {
    for (const request of JSON.parse(process.argv[2])) {
      const udh = request.header && Buffer.from([request.header.length / 2, ...Buffer.from(request.header, "hex")]);
      session[request.command]({
        source_addr: request.from,
        source_addr_ton: request.fromTon,
        destination_addr: request.to,
        data_coding: request.dataCoding,
        [request.command === "data_sm" ? "message_payload" : "short_message"]: { udh, message: request.text },
      });
    }
  });
});
server.listen(0, "127.0.0.1", () => print({ port: server.address().port }));
