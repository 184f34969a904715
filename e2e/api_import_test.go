package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding/unicode"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

func fileOf(t *testing.T, d *testbed.Daemon, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(d.Dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestAPIImportRejectsRowsAndKeepsTheRest(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme, yesterday := callerOf(t, d, "--tenant", "Acme"), timeAgo(24*time.Hour)
	rows := []struct{ cells, reason string }{
		{"0701234567,MARKETING,=form," + yesterday + ",,Opted in", ""},
		{"0701234567,marketing,again," + yesterday, ""},
		{"070123,MARKETING,form," + yesterday, "msisdn: "},
		{"0702222222,SPAM,form," + yesterday, "scope: "},
		{"0702222222,OTP, ," + yesterday, "source_ref: it is empty"},
		{"0702222222,OTP," + strings.Repeat("x", 513) + "," + yesterday, "source_ref: it is longer"},
		{"0702222222,OTP,form," + timeAgo(-time.Hour), "captured_at: it is in the future"},
		{"0702222222,OTP,form," + timeAgo(5*367*24*time.Hour), "captured_at: it is over 5 years old"},
		{"0702222222,OTP,form,soon", "captured_at: not a date"},
		{"0702222222,OTP,form", "captured_at: the date is empty"},
		{"0702222222,OTP,form," + yesterday + ",2001-01-01", "valid_until: it is not after"},
		{"0702222222,OTP,form," + yesterday + ",,Unsubscribed", "status: the row says OPT_OUT"},
		{"0703333333,,form," + timeAgo(4*365*24*time.Hour) + ",2999-01-01,gold", ""},
	}
	list, want := "msisdn,scope,source_ref,captured_at,valid_until,status\n", []string{`"accepted":3,"rejected":10`}
	for i, row := range rows {
		if list += row.cells + "\n"; row.reason != "" {
			want = append(want, fmt.Sprintf(`{"row":%d,"reason":"%s`, i+2, row.reason))
		}
	}
	id := fmt.Sprintf("%x", sha256.Sum256([]byte(list)))
	entries := len(d.Audit())
	acme.upload("?dryRun=true", list).expect(200, want...)
	d.Write("list.csv", []byte(list))
	d.Run("import", "list.csv", "--tenant", "Acme", "--dry-run").Expect(t, 1, "3 accepted, 10 rejected", "nothing was recorded")
	d.Write("other.csv", []byte(list))
	d.Write("other.rejected.csv/in-the-way", nil)
	d.Run("import", "other.csv", "--tenant", "Acme", "--dry-run").Expect(t, 1, "3 accepted, 10 rejected", "cannot be written")
	if len(d.Audit()) != entries {
		t.Error("a dry run wrote to the log")
	}
	if rejected := fileOf(t, d, "list.rejected.csv"); strings.Count(rejected, "\n") != 11 || !strings.Contains(rejected, "\n0702222222,OTP,form,,,,11,captured_at: the date is empty\n") {
		t.Errorf("the rejected rows:\n%s", rejected)
	}

	first := acme.with("Idempotency-Key", "k").upload("", list).expect(200, append(want, id)...)
	acme.get(recordsPath+"?scope=MARKETING").expect(200, `"ref":"`+id+`:row2"`, `"importedRef":"=form"`, "BULK_IMPORT_ATTESTATION")
	acme.get(recordsPath+"?scope=TRANSACTIONAL").expect(200, `"validUntil":"2998-12-31T19:30:00Z"`)
	entries = len(d.Audit())
	acme.with("Idempotency-Key", "k").upload("", list).expect(200, first.body)
	acme.upload("", list).expect(200, append(want, `"repeated":true`)...)
	if done := d.Audit("BULK_IMPORT_COMPLETED"); len(d.Audit()) != entries || len(done) != 1 || !strings.Contains(string(done[0].Payload), id) {
		t.Errorf("the same file again changed the log, or its completion is not there: %v", done)
	}

	// An export is safe in a spreadsheet, and can be imported, but its opt-outs never as opt-ins.
	d.Run("revoke", "Acme", "0704444444", "OTP").Expect(t, 0)
	d.Run("export", "--tenant", "Acme", "--output", "all.csv").Expect(t, 0)
	if all := fileOf(t, d, "all.csv"); strings.Count(all, "\n") != 4 || !strings.Contains(all, ",'=form,") {
		t.Errorf("the export:\n%s", all)
	}
	d.Run("import", "all.csv", "--tenant", "Bank").Expect(t, 1, "2 accepted, 1 rejected", "the row says OPT_OUT")
	expectEntries(t, d, "RECORDS_EXPORTED", 1)
}

func TestAPIImportReadsFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	year := time.Now().Year() - 1
	book := excelize.NewFile()
	for cell, row := range map[string][]any{
		"A1": {"Members"},
		"A3": {"Captured At", "Mobile", "Scope", "Source Ref"},
		"A4": {time.Date(year, 4, 3, 14, 30, 0, 0, time.UTC), 93701234567, "Marketing", "فورم"},
	} {
		if err := book.SetSheetRow("Sheet1", cell, &row); err != nil {
			t.Fatal(err)
		}
	}
	workbook, err := book.WriteToBuffer()
	if err != nil {
		t.Fatal(err)
	}
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().
		String(fmt.Sprintf("MSISDN\tSCOPE\tSOURCE_REF\tCAPTURED_AT\r\n۰۷۰۱۲۳۴۵۶۷\tMARKETING\tفورم\t3 Apr %d 2:30 PM\r\n", year))
	mixed := fmt.Sprintf("\ufeffphone;scope;ref;date\n\n701234567;MARKETING;فورم;4/3/%d 14:30\n702222222;OTP;x;4/13/%[1]d\n", year)
	for i, c := range []struct{ query, file string }{
		{"", workbook.String()},
		{"", utf16},
		{"", mixed},
		{"?dateOrder=dmy&timeZone=UTC&scope=MARKETING", fmt.Sprintf("msisdn,source_ref,captured_at\n0701234567,فورم,3/4/%d 10:00", year)},
	} {
		tenant := callerOf(t, d, "--tenant", fmt.Sprintf("7d1f0c52-9a3b-4e68-8c21-%012d", i))
		tenant.upload(c.query, c.file).expect(200, `"rejected":0`)
		tenant.get(recordsPath+"?scope=MARKETING").expect(200, testbed.A, `"importedRef":"فورم"`, fmt.Sprintf(`"capturedAt":"%d-04-03T10:00:00Z"`, year))
	}
}

func TestAPIImportRefusesABadFileWhole(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "api: {max_upload_mib: 1, max_transfers: 2}")
	acme, entries := callerOf(t, d, "--tenant", "Acme"), len(d.Audit())
	good := importHead + strings.Repeat("0701234567,OTP,form,"+timeAgo(time.Hour)+"\n", 1000)
	acme.upload("", "").expect(400, "the file is empty")
	acme.upload("", "msisdn,scope,captured_at\n").expect(400, "source_ref")
	acme.upload("", good+"0701234567,OTP,form,03/04/2026\n").expect(400, `"field":"dateOrder"`, "row 1002")
	acme.upload("", good+strings.Repeat("x", 200<<10)).expect(413)
	acme.upload("?status=EXPIRED&timeZone=Mars&dateOrder=x&dryRun=perhaps", good).expect(400, `"status"`, `"timeZone"`, `"dateOrder"`, `"dryRun"`)
	acme.call("POST", importPath, good).expect(400, "multipart/form-data")
	const form, head = "multipart/form-data; boundary=b", "--b\r\nContent-Disposition: form-data; name=\"file\"\r\n\r\n"
	acme.send("POST", importPath, form, strings.NewReader(head+good)).expect(400, "ended early")
	acme.send("POST", importPath, form, strings.NewReader(strings.Replace(head, "file", "upload", 1)+good+"\r\n--b--")).expect(400, "upload: this call takes no such")
	d.Write("large.csv", []byte(strings.Repeat(good, 25)))
	d.Run("import", "large.csv", "--tenant", "Acme").Expect(t, 2, "larger than 1 MiB")
	d.Run("import", "large.csv", "--tenant", "Acme", "--rejected", "large.csv").Expect(t, 2, "named twice")
	d.Run("import", "large.csv").Expect(t, 2, "--tenant")
	if len(d.Audit()) != entries {
		t.Error("a refused file wrote to the log")
	}

	// One tenant's stalled upload holds up its own next one, and nobody else's.
	stalled, err := net.Dial("tcp", d.HTTP)
	if err != nil {
		t.Fatal(err)
	}
	fmt.Fprintf(stalled, "POST %s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\nContent-Type: %s\r\nContent-Length: 999\r\nExpect: 100-continue\r\n\r\n", importPath, acme.token, form)
	if _, err := io.ReadFull(stalled, make([]byte, len("HTTP/1.1 100"))); err != nil {
		t.Fatal(err)
	}
	acme.upload("", importHead).expect(429, "api.max_transfers")
	callerOf(t, d, "--tenant", "Bank").upload("", importHead).expect(200)
	stalled.Close()
	natstest.Eventually(t, "its place is free again", func() bool { return acme.upload("", importHead).status == 200 })
}

func TestAPIImportResumesAfterAKill(t *testing.T) {
	t.Parallel()
	const rows = 20000
	d := testbed.Start(t, "")
	var list strings.Builder
	list.WriteString(importHead)
	for i := range rows {
		fmt.Fprintf(&list, "%s,MARKETING,form,%s\n", testbed.Number(i), timeAgo(time.Hour))
	}
	d.Write("list.csv", []byte(list.String()+"bad,MARKETING,form,\n"))
	d.Send(from(testbed.Number(5), "ACME", "STOP"), from(testbed.Number(rows-5), "ACME", "STOP"))

	interrupted := d.Command("import", "list.csv", "--tenant", "Acme")
	if err := interrupted.Start(); err != nil {
		t.Fatal(err)
	}
	natstest.Eventually(t, "the import has begun", func() bool { return d.Check(testbed.Acme, testbed.Number(0), "MARKETING") == "ALLOWED_TENANT_RECORD" })
	d.Kill()
	if _ = interrupted.Wait(); interrupted.ProcessState.ExitCode() != 2 {
		t.Fatalf("the import was not interrupted: %v", interrupted.ProcessState)
	}
	d.Start()
	d.Send(from(testbed.Number(0), "ACME", "STOP"))

	d.Run("import", "list.csv", "--tenant", "Acme").Expect(t, 1, fmt.Sprint(rows-2, " accepted, 3 rejected"), "row 7: ", fmt.Sprint("row ", rows-3, ": "))
	expectVerdict(t, d, testbed.Number(0), "MARKETING", optedOut)
	log := d.Run("audit", "export").Expect(t, 0)
	if created, counted := strings.Count(log, "RECORD_CREATED"), fmt.Sprintf(`"accepted":%d,`, rows-2); created != rows-2 || !strings.Contains(log, counted) {
		t.Errorf("%d records were made, or the log lacks %s", created, counted)
	}

	// A tenant elsewhere has a token and an address, and none of the daemon's files.
	remote := []string{"--url", "http://" + d.HTTP, "--token-file", d.Write("token", []byte(d.Token("--tenant", "Acme")+"\n"))}
	d.Run(append(remote, "scrub", "list.csv")...).Expect(t, 0, fmt.Sprint(rows-3, " allowed"), "3 BLOCKED_OPT_OUT", "1 INVALID_ARGUMENT")
	if got := strings.Count(d.Run(append(remote, "export", "--status", "OPT_IN", "--json")...).Expect(t, 0), "\n"); got != rows-3 {
		t.Errorf("exported %d opt-ins", got)
	}
}
