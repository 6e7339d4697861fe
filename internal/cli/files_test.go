package cli

import (
	"bufio"
	"io"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// savedForms is a text as editors and shells save it.
func savedForms(t *testing.T, text string) map[string]string {
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	if err != nil {
		t.Fatal(err)
	}
	return map[string]string{
		"clean": text, "BOM": "\uFEFF" + text, "CRLF": windows, "UTF-16": wide,
		"blank lines": "\n\n" + text + "\n\n", "no last line end": strings.TrimRight(text, "\n"),
	}
}

const acmeConfig = `mappings: [acme.yaml]
upstreams:
  - {name: büro, dialect: acme, url: "http://127.0.0.1:9/chat"}
`

func TestValidateReadsFilesAsPeopleSaveThem(t *testing.T) {
	tables := savedForms(t, acmeTable)
	for form, text := range savedForms(t, acmeConfig) {
		t.Run(form, func(t *testing.T) {
			folder := t.TempDir()
			dragoman("", "validate", writeFile(t, folder, "acme.yaml", tables[form]), writeFile(t, folder, "c.yaml", text)).
				want(t, 0, "acme.yaml: a valid mapping table", "c.yaml: a valid configuration (upstreams: büro)")
		})
	}
}

func TestValidateNamesTheLineAndTheWord(t *testing.T) {
	swap := strings.Replace
	for name, c := range map[string]struct{ text, place, word string }{
		"kind":               {swap(acmeTable, "emit: text", "emit: txet", 1), "f.yaml:5:", `"txet"; did you mean "text"`},
		"table key":          {swap(acmeTable, "decode", "deocde", 1), "f.yaml:4:", `"deocde"; did you mean "decode"`},
		"every table key":    {"dialct: acme\ndecod: []\n", "f.yaml:1:", `"dialct"; did you mean "dialect"`},
		"table as JSON":      {`{"dialect": "acme", "decode": [{"emit": "dnoe"}]}`, "f.yaml:1:", `"dnoe"`},
		"table syntax":       {acmeTable + "  - {frame: [\n", "f.yaml:8:", "did not find"},
		"Markdown fence":     {"```yaml\n" + acmeTable + "```\n", "f.yaml:1:", "Markdown fence"},
		"no-break space":     {swap(acmeConfig, ": ", ":\u00a0", 1), "f.yaml:2:", "line 1 has a no-break space"},
		"config key":         {"\nupstreems: []\n", "f.yaml:2:", `"upstreems"; did you mean "upstreams"`},
		"stray table key":    {acmeConfig + "dialect: hermes\n", "f.yaml:4:", `"dialect"`},
		"dialect":            {swap(acmeConfig, "dialect: acme", "dialect: hermse", 1), "f.yaml:3:", `"hermse"; did you mean "hermes"`},
		"missing table":      {"\nmappings: [gone.yaml]\n", "f.yaml:2:", "gone.yaml"},
		"the config's table": {"mappings: [typo.yaml]\n", "typo.yaml:7:", `"dnoe"`},
		"certificate":        {"\ntls: {cert: gone.pem, key: gone.key}\n", "f.yaml:2:", "gone.pem"},
		"upstream's CA":      {swap(acmeConfig, "url: \"http", "tls: {ca: acme.yaml}, url: \"https", 1), "f.yaml:3:", "no PEM certificate"},
		"NATS credentials":   {"cluster:\n  url: nats://127.0.0.1:9\n  credentials: gone.creds\n", "f.yaml:3:", "gone.creds"},
		"exposed":            {"\nlisten: 0.0.0.0:8080\n", "f.yaml:2:", "no auth"},
		"ws on an SSE table": {swap(acmeConfig, "url: \"http", "\n    url: \"ws", 1), "f.yaml:4:", `"ws://"`},
		"value in a URL":     {"upstreams:\n- dialect: agui\n  url: http://127.0.0.1:9/$session/x\n", "f.yaml:3:", `"$session"`},
		"placeholder in URL": {"upstreams:\n- dialect: n8n\n  url: http://127.0.0.1:9/?c={kept.c}\n", "f.yaml:3:", `"{kept.c}"`},
		"no model in a path": {"upstreams:\n- dialect: adk\n  url: http://127.0.0.1:9\n", "f.yaml:2:", `set "model"`},
		"no model in a body": {"upstreams:\n- dialect: ollama\n  url: http://127.0.0.1:9\n", "f.yaml:2:", `set "model"`},
		"shadowed rule":      {acmeTable + "  - {frame: bye, emit: drop}\n", "f.yaml:8:", "f.yaml:7 takes all its frames"},
		"code page":          {"# b\xfcro\nlisten: 127.0.0.1:1\n", "f.yaml:1:", "UTF-8"},
	} {
		t.Run(name, func(t *testing.T) {
			folder := t.TempDir()
			writeFile(t, folder, "acme.yaml", acmeTable)
			writeFile(t, folder, "typo.yaml", swap(acmeTable, "done", "dnoe", 1))
			dragoman("", "validate", writeFile(t, folder, "f.yaml", c.text)).want(t, 1, c.place, c.word)
		})
	}
	dragoman("", "validate", "gone.yaml").want(t, 1, "gone.yaml")
}

func TestValidatePassesAnUpstreamWhoseModelIsSetOrOptional(t *testing.T) {
	dragoman("", "validate", writeFile(t, t.TempDir(), "c.yaml", `upstreams:
  - {dialect: langgraph, url: "http://127.0.0.1:9/$batch"}
  - {dialect: ollama, url: "http://127.0.0.1:9", models: [small]}
  - {dialect: koder+ws, url: "ws://127.0.0.1:9"}
`)).want(t, 0, "a valid configuration")
}

func TestTranslateTakesEveryFraming(t *testing.T) {
	const fromJSON = "decode: [{emit: text, set: {text: $s}}]"
	for framing, c := range map[string]struct{ rules, reply string }{
		"sse":       {fromJSON, "data: {\"s\":\"At six.\"}\n\n"},
		"ndjson":    {fromJSON, "{\"s\":\"\"}\n{\"s\":\"At six.\"}"},
		"json":      {fromJSON, "{\n  \"s\": \"At six.\"\n}\n"},
		"websocket": {fromJSON, "{\"s\":\"\"}\n{\"s\":\"At six.\"}\n"},
		"text":      {"decode: [{emit: text, set: {text: $}}]", "At six."},
	} {
		for _, named := range []string{"", "framing: " + framing + "\n"} {
			table := writeFile(t, t.TempDir(), "t.yaml", "dialect: t\n"+named+c.rules)
			dragoman("HTTP/1.1 200 OK\r\n\r\n"+c.reply, "translate", "--mapping", table, "--from", "t", "--to", "agui").want(t, 0, `"delta":"At six."`, "RUN_FINISHED")
		}
	}
}

func TestDraftThenValidateThenExplain(t *testing.T) {
	const reply = "event: piece\ndata: {\"s\":\"At six.\"}\n\nevent: bye\ndata: {}\n\n"
	folder := t.TempDir()
	drafted := dragoman("", "draft", writeFile(t, folder, "tides.sse", reply))
	drafted.want(t, 0, "dialect: tides\n", "{frame: piece, emit: text, set: {text: $s}}")
	table := writeFile(t, folder, "t.yaml", drafted.out)
	dragoman("", "validate", table).want(t, 0)
	dragoman(reply, "translate", "--mapping", table, "--from", "tides", "--explain").
		want(t, 0, "line 4: bye {}", "the frame is named bye, not piece", "taken by "+table, `text text="At six."`)
	dragoman(reply, "draft", "--dialect", "own", "-").want(t, 0, "dialect: own\n")
	dragoman("", "draft", "-").want(t, 1, "standard input: the recording holds no reply")
	dragoman("", "draft").want(t, 2, "one file")
}

func FuzzIsTable(f *testing.F) {
	f.Add(acmeTable)
	f.Add(acmeConfig)
	f.Add("{a: [")
	f.Fuzz(func(t *testing.T, text string) {
		if isTable([]byte(text)) && len(topLevelKeys([]byte(text))) == 0 {
			t.Error("a table without keys")
		}
	})
}

func fromAcme(t *testing.T, more ...string) []string {
	return append([]string{"translate", "--from", "acme", "--mapping", writeFile(t, t.TempDir(), "acme.yaml", acmeTable)}, more...)
}

func TestValidateFindsARouteThatIsTaken(t *testing.T) {
	folder := t.TempDir()
	table := writeFile(t, folder, "widget.yaml", `dialect: widget
route: {path: /api/chat, read: {message: $q}}
encode:
  - {kind: text, json: {s: $text}}
  - {kind: [done, error, cancelled], json: {t: end}}
  - {kind: "*", drop: true}
`)
	for _, file := range []string{table, writeFile(t, folder, "dragoman.yaml", "mappings: [widget.yaml]")} {
		dragoman("", "validate", file).want(t, 1, "widget.yaml: the route POST /api/chat of widget is hidden by the route POST /api/chat of vercel")
	}
}

func TestTranslateReadsRecordingsAsPeopleSaveThem(t *testing.T) {
	args := fromAcme(t, "--to", "agui")
	clean := dragoman(acmeRecording, args...)
	clean.want(t, 0, "RUN_STARTED", `"delta":"Günaydın"`, "RUN_FINISHED")
	for form, text := range savedForms(t, acmeRecording) {
		if got := dragoman("", append(args, writeFile(t, t.TempDir(), "run.sse", text))...); got != clean {
			t.Errorf("%s: got %+v, want %+v", form, got, clean)
		}
	}
}

func TestTranslateKeepsTheTextThroughEveryDialectAndFormat(t *testing.T) {
	for _, dialect := range demoDialects {
		for _, format := range []string{"sse", "jsonl"} {
			there := dragoman(acmeRecording, fromAcme(t, "--to", dialect, "--format", format)...)
			back := dragoman(there.out, "translate", "--from", dialect, "--to", "agui", "--run-id", "r9")
			if back.want(t, 0, `"runId":"r9"`, "RUN_FINISHED"); strings.Count(back.out, `"delta":"Günaydın"`) != 1 {
				t.Errorf("%s as %s came back as:\n%s", dialect, format, back.out)
			}
		}
	}
}

func TestTranslateOfDamagedInput(t *testing.T) {
	args := fromAcme(t, "--to", "agui")
	first, _, _ := strings.Cut(acmeRecording, "event: bye")
	dragoman(first, args...).want(t, 0, "Günaydın", "RUN_ERROR")
	dragoman(first+"event: chunk\ndata: {\"bo", args...).want(t, 0, "Günaydın", "RUN_ERROR", "standard input")
	dragoman("event: noise\ndata: {\"body\":\n\n"+acmeRecording, args...).want(t, 0, "RUN_FINISHED", "malformed frame: line 1")
	dragoman("event: chunk\ndata: {\"body\":\n\n"+acmeRecording, args...).want(t, 0, "RUN_ERROR", "part of the answer could not be read")
	for input, want := range map[string]string{"": "no events", "Dear diary,\n": "neither SSE"} {
		got := dragoman(input, args...)
		if got.want(t, 1, want); got.out != "" {
			t.Errorf("%q gave the output %q", input, got.out)
		}
	}
	dragoman("", append(args, "gone.sse")...).want(t, 1, "gone.sse")
}

func TestTranslateWritesBeforeItsInputEnds(t *testing.T) {
	input, feed := io.Pipe()
	drain, output := io.Pipe()
	args, code := fromAcme(t, "--to", "agui"), make(chan int)
	go func() {
		exit := run(environment{in: input, out: output, err: io.Discard}, args)
		output.Close()
		code <- exit
	}()
	first, _, _ := strings.Cut(acmeRecording, "event: bye")
	if _, err := io.WriteString(feed, first); err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewScanner(drain)
	readUntil(t, lines, "Günaydın")
	feed.Close()
	readUntil(t, lines, "RUN_ERROR")
	if exit := <-code; exit != 0 {
		t.Errorf("exit code %d", exit)
	}
}

// readUntil returns the first line that has the text.
func readUntil(t *testing.T, lines *bufio.Scanner, text string) string {
	t.Helper()
	var seen []string
	for lines.Scan() {
		if seen = append(seen, lines.Text()); strings.Contains(lines.Text(), text) {
			return lines.Text()
		}
	}
	t.Fatalf("the output ended (%v) without %q:\n%s", lines.Err(), text, strings.Join(seen, "\n"))
	return ""
}
