// Package pdu reads and writes the protocol data units of SMPP 3.4 that a
// client needs. Section numbers are those of the specification, issue 1.2.
package pdu

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	headerLen = 16
	// maxLen has room for the largest message_payload (64 KiB) and every other field.
	maxLen = 72 << 10
	// MaxSequence is the last sequence number before they start again at 1 (5.1.4).
	MaxSequence = 0x7FFFFFFF
)

// ErrLength means that a PDU claims an impossible length. Nothing after it can be read.
var ErrLength = errors.New("impossible command_length")

// Command says what a PDU is (5.1.2).
type Command uint32

// The commands that a client sends or must understand.
const (
	BindReceiver      Command = 0x001
	BindTransmitter   Command = 0x002
	SubmitSM          Command = 0x004
	DeliverSM         Command = 0x005
	Unbind            Command = 0x006
	BindTransceiver   Command = 0x009
	Outbind           Command = 0x00B
	EnquireLink       Command = 0x015
	AlertNotification Command = 0x102
	DataSM            Command = 0x103
	GenericNack               = responseBit

	responseBit Command = 0x80000000
)

var commandNames = map[Command]string{
	BindReceiver: "bind_receiver", BindTransmitter: "bind_transmitter", BindTransceiver: "bind_transceiver",
	SubmitSM: "submit_sm", DeliverSM: "deliver_sm", DataSM: "data_sm", Unbind: "unbind", Outbind: "outbind",
	EnquireLink: "enquire_link", AlertNotification: "alert_notification", GenericNack: "generic_nack",
}

// Response returns the command that answers c.
func (c Command) Response() Command { return c | responseBit }

// IsResponse reports whether c answers a request.
func (c Command) IsResponse() bool { return c&responseBit != 0 }

func (c Command) String() string {
	if name, ok := commandNames[c]; ok {
		return name
	}
	if name, ok := commandNames[c&^responseBit]; ok {
		return name + "_resp"
	}
	return fmt.Sprintf("command 0x%08X", uint32(c))
}

// PDU is a header and an undecoded body.
type PDU struct {
	Command  Command
	Status   Status
	Sequence uint32
	Body     []byte
}

// Read reads one PDU. It checks the length before it allocates anything.
func Read(r io.Reader) (PDU, error) {
	var header [headerLen]byte
	// The length is judged alone, since a PDU that is too short may end with it.
	if _, err := io.ReadFull(r, header[:4]); err != nil {
		return PDU{}, err
	}
	length := binary.BigEndian.Uint32(header[:])
	if length < headerLen || length > maxLen {
		return PDU{}, fmt.Errorf("%w %d (a PDU has %d to %d bytes)", ErrLength, length, headerLen, maxLen)
	}
	if _, err := io.ReadFull(r, header[4:]); err != nil {
		return PDU{}, err
	}
	p := PDU{
		Command:  Command(binary.BigEndian.Uint32(header[4:])),
		Status:   Status(binary.BigEndian.Uint32(header[8:])),
		Sequence: binary.BigEndian.Uint32(header[12:]),
		Body:     make([]byte, length-headerLen),
	}
	_, err := io.ReadFull(r, p.Body)
	return p, err
}

// Bytes returns p as it is sent.
func (p PDU) Bytes() []byte {
	b := make([]byte, 0, headerLen+len(p.Body))
	for _, field := range [...]uint32{uint32(cap(b)), uint32(p.Command), uint32(p.Status), p.Sequence} {
		b = binary.BigEndian.AppendUint32(b, field)
	}
	return append(b, p.Body...)
}

// Answer returns the response to the request p.
func (p PDU) Answer(status Status) PDU {
	response := PDU{Command: p.Command.Response(), Status: status, Sequence: p.Sequence}
	if p.Command == DeliverSM || p.Command == DataSM {
		response.Body = []byte{0} // an empty message_id (4.6.2, 4.7.2)
	}
	return response
}
