package pdu

import (
	"fmt"
	"strconv"
	"strings"
)

// Status is the outcome that a response reports (5.1.3).
type Status uint32

// The statuses that a client sends or acts on.
const (
	OK                   Status = 0x00
	InvalidCommandLength Status = 0x02
	InvalidCommand       Status = 0x03
	InvalidBindStatus    Status = 0x04
	SystemError          Status = 0x08
	QueueFull            Status = 0x14
	Throttled            Status = 0x58
	TemporaryAppError    Status = 0x64
	UnknownError         Status = 0xFF
)

var statusNames = map[Status]string{
	0x00: "ROK", 0x01: "RINVMSGLEN", 0x02: "RINVCMDLEN", 0x03: "RINVCMDID",
	0x04: "RINVBNDSTS", 0x05: "RALYBND", 0x06: "RINVPRTFLG", 0x07: "RINVREGDLVFLG",
	0x08: "RSYSERR", 0x0A: "RINVSRCADR", 0x0B: "RINVDSTADR", 0x0C: "RINVMSGID",
	0x0D: "RBINDFAIL", 0x0E: "RINVPASWD", 0x0F: "RINVSYSID", 0x11: "RCANCELFAIL",
	0x13: "RREPLACEFAIL", 0x14: "RMSGQFUL", 0x15: "RINVSERTYP", 0x33: "RINVNUMDESTS",
	0x34: "RINVDLNAME", 0x40: "RINVDESTFLAG", 0x42: "RINVSUBREP", 0x43: "RINVESMCLASS",
	0x44: "RCNTSUBDL", 0x45: "RSUBMITFAIL", 0x48: "RINVSRCTON", 0x49: "RINVSRCNPI",
	0x50: "RINVDSTTON", 0x51: "RINVDSTNPI", 0x53: "RINVSYSTYP", 0x54: "RINVREPFLAG",
	0x55: "RINVNUMMSGS", 0x58: "RTHROTTLED", 0x61: "RINVSCHED", 0x62: "RINVEXPIRY",
	0x63: "RINVDFTMSGID", 0x64: "RX_T_APPN", 0x65: "RX_P_APPN", 0x66: "RX_R_APPN",
	0x67: "RQUERYFAIL", 0xC0: "RINVOPTPARSTREAM", 0xC1: "ROPTPARNOTALLWD", 0xC2: "RINVPARLEN",
	0xC3: "RMISSINGOPTPARAM", 0xC4: "RINVOPTPARAMVAL", 0xFE: "RDELIVERYFAILURE", 0xFF: "RUNKNOWNERR",
}

// String returns the name in the specification, such as ESME_RINVPASWD, or the
// number of a vendor's own status.
func (s Status) String() string {
	if name, ok := statusNames[s]; ok {
		return "ESME_" + name
	}
	return fmt.Sprintf("0x%08X", uint32(s))
}

// ParseStatus reads what String writes, or a number in decimal.
func ParseStatus(text string) (Status, bool) {
	text = strings.ToUpper(text)
	for status, name := range statusNames {
		if strings.TrimPrefix(text, "ESME_") == name {
			return status, true
		}
	}
	base := 10
	if digits, ok := strings.CutPrefix(text, "0X"); ok {
		text, base = digits, 16
	} else if strings.HasPrefix(text, "0") {
		return 0, false // 00000401 could be either
	}
	n, err := strconv.ParseUint(text, base, 32)
	return Status(n), err == nil
}
