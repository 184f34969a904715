package pdu

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
)

const (
	interfaceVersion = 0x34
	// maxShortMessage is the most that short_message holds (5.2.21).
	maxShortMessage = 254
	// maxString bounds the strings of a body. The longest that SMPP allows is a
	// data_sm address of 64; the rest is room for SMSCs that overrun it.
	maxString = 128
)

// Tags of optional parameters (5.3.2).
const (
	tagSARReference = 0x020C
	tagSARTotal     = 0x020E
	tagSARIndex     = 0x020F
	tagPayload      = 0x0424
)

// Types of number (5.2.5) and numbering plans (5.2.6).
const (
	TONUnknown       = 0
	TONInternational = 1
	TONNational      = 2
	TONNetwork       = 3
	TONAlphanumeric  = 5
	TONAbbreviated   = 6

	NPIUnknown = 0
	NPIISDN    = 1
)

var errBody = errors.New("a field runs past the end of the PDU, or has no end")

// Bind is the body of the three bind requests (4.1).
type Bind struct {
	SystemID, Password, SystemType string
}

// Body encodes b. It asks for no address range, which leaves routing to the SMSC.
func (b Bind) Body() []byte {
	return append(appendStrings(nil, b.SystemID, b.Password, b.SystemType), interfaceVersion, TONUnknown, NPIUnknown, 0)
}

// Address is a message's source or destination.
type Address struct {
	TON, NPI byte
	Value    string
}

// Message is the body of a submit_sm, deliver_sm or data_sm, without the fields
// that consentd neither sets nor reads.
type Message struct {
	ServiceType  string
	Source, Dest Address
	ESMClass     byte
	DataCoding   byte
	Short        []byte // short_message, which a data_sm lacks
	Payload      []byte // message_payload
	SAR          Part   // the three sar_ parameters
}

// Body encodes m for command c. What does not fit short_message goes in
// message_payload, which must be under 64 KiB.
func (m Message) Body(c Command) []byte {
	if len(m.Short) > maxShortMessage || c == DataSM {
		m.Short, m.Payload = nil, append(bytes.Clone(m.Short), m.Payload...)
	}
	b := appendStrings(nil, m.ServiceType)
	b = appendStrings(append(b, m.Source.TON, m.Source.NPI), m.Source.Value)
	b = appendStrings(append(b, m.Dest.TON, m.Dest.NPI), m.Dest.Value)
	if c == DataSM {
		b = append(b, m.ESMClass, 0 /* registered_delivery */, m.DataCoding)
	} else {
		b = append(b, m.ESMClass,
			0, 0, // protocol_id, priority_flag
			0, 0, // schedule_delivery_time, validity_period
			0, 0, // registered_delivery, replace_if_present_flag
			m.DataCoding,
			0, // sm_default_msg_id
			byte(len(m.Short)))
		b = append(b, m.Short...)
	}
	if m.SAR != (Part{}) {
		b = appendOption(b, tagSARReference, binary.BigEndian.AppendUint16(nil, m.SAR.Reference))
		b = appendOption(b, tagSARTotal, []byte{m.SAR.Total})
		b = appendOption(b, tagSARIndex, []byte{m.SAR.Index})
	}
	if len(m.Payload) > 0 {
		b = appendOption(b, tagPayload, m.Payload)
	}
	return b
}

// Message decodes the body of a submit_sm, deliver_sm or data_sm. The result
// shares memory with p.
func (p PDU) Message() (Message, error) {
	f := fields{rest: p.Body}
	m := Message{ServiceType: f.string(), Source: f.address(), Dest: f.address(), ESMClass: f.byte()}
	if p.Command == DataSM {
		f.byte() // registered_delivery
		m.DataCoding = f.byte()
	} else {
		f.take(2)  // protocol_id, priority_flag
		f.string() // schedule_delivery_time
		f.string() // validity_period
		f.take(2)  // registered_delivery, replace_if_present_flag
		m.DataCoding = f.byte()
		f.byte() // sm_default_msg_id
		m.Short = f.take(int(f.byte()))
	}
	if f.broken {
		return Message{}, errBody
	}
	for len(f.rest) > 0 && !f.broken {
		tag := number(f.take(2))
		value := f.take(int(number(f.take(2))))
		switch tag {
		case tagPayload:
			m.Payload = value
		case tagSARReference:
			m.SAR.Reference = number(value)
		case tagSARTotal:
			m.SAR.Total = byte(number(value))
		case tagSARIndex:
			m.SAR.Index = byte(number(value))
		}
	}
	// Damage among the optional parameters is forgiven if the text came before it.
	if f.broken && len(m.Short)+len(m.Payload) == 0 {
		return Message{}, errBody
	}
	return m, nil
}

// fields reads a body from left to right. After an overrun it returns zeros.
type fields struct {
	rest   []byte
	broken bool
}

func (f *fields) take(n int) []byte {
	if n > len(f.rest) {
		f.rest, f.broken = nil, true
	}
	if f.broken || n == 0 {
		return nil
	}
	taken := f.rest[:n:n]
	f.rest = f.rest[n:]
	return taken
}

func (f *fields) byte() byte { return byte(number(f.take(1))) }

func (f *fields) string() string {
	n := bytes.IndexByte(f.rest, 0)
	if n < 0 || n > maxString {
		n = math.MaxInt
	}
	s := string(f.take(n))
	f.take(1)
	return s
}

func (f *fields) address() Address {
	return Address{TON: f.byte(), NPI: f.byte(), Value: f.string()}
}

// number reads the low 16 bits of a big-endian integer of any width.
func number(b []byte) uint16 {
	var n uint16
	for _, digit := range b {
		n = n<<8 | uint16(digit)
	}
	return n
}

func appendStrings(b []byte, strings ...string) []byte {
	for _, s := range strings {
		b = append(append(b, s...), 0)
	}
	return b
}

func appendOption(b []byte, tag uint16, value []byte) []byte {
	b = binary.BigEndian.AppendUint16(b, tag)
	b = binary.BigEndian.AppendUint16(b, uint16(len(value)))
	return append(b, value...)
}
