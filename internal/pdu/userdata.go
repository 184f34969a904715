package pdu

import (
	"slices"

	"github.com/ghasi/consentd/internal/smstext"
)

// Bits of esm_class (5.2.12).
const (
	// esmType is zero for an ordinary message, and otherwise names a kind of receipt.
	esmType = 0x3C
	// esmHeader says that the user data starts with a header.
	esmHeader = 0x40
)

// Values of data_coding (5.2.19).
const (
	codingDefault = 0x00
	codingIA5     = 0x01
	codingLatin1  = 0x03
	codingUCS2    = 0x08
)

// Elements of a user data header (3GPP TS 23.040, 9.2.3.24).
const (
	elementConcat8  = 0x00
	elementConcat16 = 0x08
)

// Alphabet is what an SMSC means by its default data_coding, which SMPP leaves open.
type Alphabet struct {
	Coding smstext.Coding
	Packed bool // GSM text is packed, eight septets to seven bytes
}

// Part places a message within a long one. It is zero for a whole message.
type Part struct {
	Reference    uint16
	Total, Index byte // Index counts from 1
}

func (p Part) valid() bool { return p.Total > 1 && p.Index >= 1 && p.Index <= p.Total }

// Content is what a message carries, unpacked and without its header.
type Content struct {
	Part   Part
	Coding smstext.Coding
	Data   []byte
}

// IsReceipt reports whether m is a report on an earlier message. Such a report
// often quotes that message's text.
func (m Message) IsReceipt() bool { return m.ESMClass&esmType != 0 }

// Content finds m's text and its place in a long message.
func (m Message) Content(alphabet Alphabet) Content {
	hasHeader := m.ESMClass&esmHeader != 0
	data := m.Short
	if len(m.Payload) > 0 {
		data = m.Payload
		// Some SMSCs leave the header alone in short_message.
		if hasHeader && len(m.Short) > 0 && int(m.Short[0])+1 == len(m.Short) {
			data = slices.Concat(m.Short, m.Payload)
		}
	}
	c := Content{Coding: coding(m.DataCoding, alphabet.Coding), Data: data}
	if m.SAR.valid() {
		c.Part = m.SAR
	}
	headerLen := 0
	// A header longer than the message is no header: the flag was set by mistake.
	if hasHeader && len(data) > 0 && int(data[0]) < len(data) {
		headerLen = int(data[0]) + 1
		if part := concatenation(data[1:headerLen]); part.valid() {
			c.Part = part
		}
		c.Data = data[headerLen:]
	}
	if c.Coding == smstext.GSM && alphabet.Packed {
		c.Data = smstext.Unpack(c.Data, headerLen)
	}
	return c
}

// concatenation reads a header's elements. Of several, the last counts.
func concatenation(header []byte) Part {
	var part Part
	for f := (fields{rest: header}); len(f.rest) > 0; {
		id := f.byte()
		value := f.take(int(f.byte()))
		if n := len(value); id == elementConcat8 && n == 3 || id == elementConcat16 && n == 4 {
			part = Part{Reference: number(value[:n-2]), Total: value[n-2], Index: value[n-1]}
		}
	}
	return part
}

// coding reads data_coding. Above 0x0F, SMSCs pass on the phone's own coding
// scheme (3GPP TS 23.038, 4), whose 7-bit text they write in their alphabet.
func coding(dataCoding byte, alphabet smstext.Coding) smstext.Coding {
	const group, compressed, width, eightBit, sixteenBit = 0xF0, 0x20, 0x0C, 0x04, 0x08
	general := dataCoding > 0x0F && dataCoding < 0x80 && dataCoding&compressed == 0
	switch {
	case dataCoding == codingIA5:
		return smstext.ASCII
	case dataCoding == codingLatin1:
		return smstext.Latin1
	case dataCoding == codingUCS2,
		general && dataCoding&width == sixteenBit,
		dataCoding&group == 0xE0: // message waiting
		return smstext.UCS2
	case dataCoding == codingDefault,
		general && dataCoding&width != eightBit,
		dataCoding&group == 0xC0, dataCoding&group == 0xD0, // message waiting
		dataCoding&group == 0xF0 && dataCoding&eightBit == 0: // with a message class
		return alphabet
	}
	return smstext.Binary
}

// WithText returns a copy of m for each segment of text, or nil if there would be
// more than a header can count. The segments of a long text share reference.
func (m Message) WithText(text string, alphabet Alphabet, reference byte) []Message {
	c, segments := smstext.Split(text, alphabet.Coding)
	total := byte(len(segments))
	if int(total) != len(segments) {
		return nil
	}
	if m.DataCoding = codingDefault; c == smstext.UCS2 {
		m.DataCoding = codingUCS2
	}
	messages := make([]Message, total)
	for i, segment := range segments {
		var header []byte
		if total > 1 {
			m.ESMClass |= esmHeader
			header = []byte{smstext.HeaderLen - 1, elementConcat8, 3, reference, total, byte(i + 1)}
		}
		if c == smstext.GSM && alphabet.Packed {
			segment = smstext.Pack(segment, len(header))
		}
		m.Short = slices.Concat(header, segment)
		messages[i] = m
	}
	return messages
}
