package keyword

// classes is a set of word classes.
type classes uint64

// The classes that the matcher itself gives or acts on. The catalog declares
// the others, which mean only what its rules make of them.
const (
	// Keywords get these from their action and mode.
	classStop classes = 1 << iota // stop and stop_all
	classStopAll
	classStart
	classHelp
	classLeading // any keyword in first_word mode
	classSure    // a stop keyword in first_word mode

	// These come from the message.
	classNumber
	classQuestion // the message holds a question mark
	classLong     // the message has more than shortWords words

	// The catalog lists the words of these.
	classCourtesy // may stand anywhere
	classAux      // may stand beside a keyword
	classFiller   // may stand in a request
	classBarrier  // "..." does not pass it
	classExcept   // a phrase in which a keyword means something else
	classJoint    // starts a clause
	classSignoff  // a name may follow it
	classNo       // a courtesy when it is a clause of its own
	classReaction // stands beside the quotation in a phone's reaction
	classCommon   // frequent in ordinary text, so the screen does not wait for it

	keywordClasses = classStop | classStopAll | classStart | classHelp | classLeading | classSure
	messageClasses = classNumber | classQuestion | classLong
	givenClasses   = keywordClasses | messageClasses
	padding        = classCourtesy | classAux | classNumber
	soft           = padding | classFiller

	maxClasses = 64
	shortWords = 20
)

// builtinClasses names the constants above, in their order.
func builtinClasses() []string {
	return []string{
		"stop", "stop_all", "start", "help", "leading", "sure", "number", "question", "long",
		"courtesy", "aux", "filler", "barrier", "except", "joint", "signoff", "no", "reaction", "common",
	}
}
