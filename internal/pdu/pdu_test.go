package pdu

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ghasi/consentd/internal/smstext"
)

func unhex(s string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

// deliverSM is the mandatory part of a deliver_sm from 123 to 77, up to sm_length.
const deliverSM = "00 0101 31323300 0000 373700 00 0000 00 00 0000 00 00"

func TestWireFormat(t *testing.T) {
	reply := Message{Source: Address{TONAlphanumeric, NPIUnknown, "AB"}, Dest: Address{TONInternational, NPIISDN, "93"}}.
		WithText("ل", Alphabet{}, 0)[0]
	for want, p := range map[string]PDU{
		"0000001B 00000009 00000000 00000001 696400 707700 00 34 00 00 00":                                {BindTransceiver, OK, 1, Bind{SystemID: "id", Password: "pw"}.Body()},
		"00000027 00000004 00000000 00000002 00 0500 414200 0101 393300 00 0000 00 00 0000 08 00 02 0644": {SubmitSM, OK, 2, reply.Body(SubmitSM)},
		"00000011 80000005 00000064 00000003 00":                                                          PDU{Command: DeliverSM, Sequence: 3}.Answer(TemporaryAppError),
		"00000010 80000015 00000000 00000004":                                                             PDU{Command: EnquireLink, Sequence: 4}.Answer(OK),
	} {
		if got := p.Bytes(); !bytes.Equal(got, unhex(want)) {
			t.Errorf("%s is %X, want %s", p.Command, got, want)
		}
	}
}

func TestAbsurdLengthAllocatesNothing(t *testing.T) {
	for _, length := range []string{"FFFFFFFF", "7FFFFFFF", "00012001", "0000000F", "00000000", hex.EncodeToString([]byte("HTTP"))} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Read(bytes.NewReader(unhex(length)))
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, ErrLength) || used > maxLen/2 {
			t.Errorf("length %s: error %v after allocating %d bytes", length, err, used)
		}
	}
}

func TestDamagedBodies(t *testing.T) {
	for body, want := range map[string]string{
		deliverSM + "04 53544F50":                                       "STOP",
		deliverSM + "04 53544F50 00":                                    "STOP", // a stray terminator
		deliverSM + "04 53544F50 1400 0009 01":                          "STOP", // a vendor's parameter, cut short
		deliverSM + "00 1400 0001 01 0424 0002 4E4F":                    "NO",
		deliverSM + "05 53544F50":                                       "",
		deliverSM + "00 0424 0005 53544F50":                             "",
		"00 0101 313233":                                                "",
		"00 0101" + strings.Repeat("31", 200) + deliverSM[8:] + "01 41": "",
	} {
		m, err := PDU{Command: DeliverSM, Body: unhex(body)}.Message()
		if got := string(m.Content(Alphabet{}).Data); got != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %q, %v; want %q", body, got, err, want)
		}
	}
}

func TestDataCodings(t *testing.T) {
	const alphabet = smstext.GSM
	for want, values := range map[smstext.Coding][]byte{
		alphabet:       {0x00, 0x10, 0x11, 0x40, 0xC0, 0xD8, 0xF0, 0xF1},
		smstext.ASCII:  {0x01},
		smstext.Latin1: {0x03},
		smstext.UCS2:   {0x08, 0x18, 0x19, 0x48, 0xE0},
		smstext.Binary: {0x02, 0x04, 0x05, 0x14, 0x20, 0x28, 0x80, 0xF4, 0xF6},
	} {
		for _, value := range values {
			if got := coding(value, alphabet); got != want {
				t.Errorf("data_coding 0x%02X is coding %d, want %d", value, got, want)
			}
		}
	}
}

func TestHeaders(t *testing.T) {
	for userData, want := range map[string]Content{
		"05 0003 AB0201 41":                 {Part{0xAB, 2, 1}, smstext.GSM, []byte("A")},
		"0C 0504 0B840000 0804 12340303 41": {Part{0x1234, 3, 3}, smstext.GSM, []byte("A")},
		"05 0003 AB0101 41":                 {Data: []byte("A")}, // one of one
		"05 0003 AB0200 41":                 {Data: []byte("A")}, // no such place
		"05 0003 AB0203 41":                 {Data: []byte("A")},
		"04 0003 AB02 41":                   {Data: []byte("A")}, // the element overruns the header
		"53544F50":                          {Data: []byte("STOP")},
	} {
		if got := (Message{ESMClass: esmHeader, Short: unhex(userData)}).Content(Alphabet{}); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", userData, got, want)
		}
	}
}

func TestTextSurvivesTheWire(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		alphabet := rapid.SampledFrom([]Alphabet{{}, {Packed: true}, {Coding: smstext.ASCII}, {Coding: smstext.Latin1}}).Draw(t, "alphabet")
		pool := rapid.SampledFrom([]string{"ab _$", "a€[é", "لغو @🙏"}).Draw(t, "pool")
		text := rapid.StringOfN(rapid.RuneFrom([]rune(pool)), rapid.IntRange(0, 400).Draw(t, "least"), 500, -1).Draw(t, "text")
		command := rapid.SampledFrom([]Command{DeliverSM, DataSM}).Draw(t, "command")
		segments, joined := Message{}.WithText(text, alphabet, 7), ""
		for i, sent := range segments {
			p, err := Read(bytes.NewReader(PDU{Command: command, Body: sent.Body(command)}.Bytes()))
			if err != nil {
				t.Fatal(err)
			}
			m, err := p.Message()
			c := m.Content(alphabet)
			if want := (Part{7, byte(len(segments)), byte(i + 1)}); err != nil || len(segments) > 1 && c.Part != want {
				t.Fatalf("got part %v, %v; want %v", c.Part, err, want)
			}
			joined += smstext.Decode(c.Coding, c.Data)
		}
		if joined != text {
			t.Fatalf("got %q", joined)
		}
	})
}

func TestTextTooLongToCount(t *testing.T) {
	if got := (Message{}).WithText(strings.Repeat("a", 153*255+1), Alphabet{}, 0); got != nil {
		t.Errorf("got %d segments, which a header cannot count", len(got))
	}
}

func FuzzRead(f *testing.F) {
	f.Add(PDU{Command: DeliverSM, Body: unhex(deliverSM + "04 53544F50")}.Bytes())
	f.Add(PDU{Command: DataSM, Body: Message{ESMClass: esmHeader, SAR: Part{1, 2, 1}, Short: unhex("060804123402010644")}.Body(DataSM)}.Bytes())
	f.Fuzz(func(t *testing.T, wire []byte) {
		p, err := Read(bytes.NewReader(wire))
		if err != nil {
			if !errors.Is(err, ErrLength) && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Fatal(err)
			}
			return
		}
		if !bytes.HasPrefix(wire, p.Bytes()) {
			t.Fatalf("written back as %X", p.Bytes())
		}
		m, err := p.Message()
		if err != nil {
			return
		}
		if c := m.Content(Alphabet{Packed: true}); c.Part != (Part{}) && !c.Part.valid() {
			t.Fatalf("impossible part %v", c.Part)
		}
		p.Body = m.Body(p.Command)
		if again, err := p.Message(); len(m.Short) <= maxShortMessage && (err != nil || !reflect.DeepEqual(again, m)) {
			t.Fatalf("%+v is read back as %+v, %v", m, again, err)
		}
	})
}
