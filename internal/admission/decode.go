package admission

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/bytedance/sonic"
	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/base/budget"
)

var (
	byteOrderMark = []byte("\xef\xbb\xbf")
	bodies        = sonic.Config{CopyString: true}.Froze()
)

// Decode reads a JSON request body into a pointer. The result shares no memory with body, and its raw messages are
// valid JSON in valid UTF-8. An empty body reads as {}; unknown fields are ignored.
func (a *Controller) Decode(body []byte, into any) error {
	limits := a.Limits()
	if int64(len(body)) > int64(limits.BodySize) {
		return refuse(fiber.StatusRequestEntityTooLarge, CodeTooLarge, "the body is too large: limits.body_size is %v", limits.BodySize)
	}
	body = bytes.TrimPrefix(body, byteOrderMark)
	switch string(bytes.TrimSpace(body)) {
	case "":
		body = []byte("{}")
	case "null":
		return badBody("the body must be a JSON object, not null")
	}
	if !utf8.Valid(body) {
		return badBody("the body is not valid UTF-8")
	}
	depth, decodedSize := measure(body)
	if depth > limits.JSONDepth {
		return refuse(fiber.StatusBadRequest, CodeTooDeep, "the JSON is nested too deeply: limits.json_depth is %d", limits.JSONDepth)
	}
	if int64(decodedSize) > int64(max(limits.Memory, limits.BodySize)) {
		return refuse(fiber.StatusRequestEntityTooLarge, CodeTooLarge, "the JSON has too many values to decode: limits.memory is %v", limits.Memory)
	}
	// sonic lets bad escapes and raw line breaks through inside strings, and its errors quote the body. So
	// encoding/json judges the syntax, and explains whatever sonic refuses.
	if json.Valid(body) && bodies.Unmarshal(body, into) == nil {
		return nil
	}
	return explain(json.Unmarshal(body, into))
}

func badBody(format string, args ...any) *Refusal {
	return refuse(fiber.StatusBadRequest, CodeBadRequest, format, args...)
}

// measure returns how deeply JSON is nested, and about how large it is once decoded.
func measure(body []byte) (deepest, decodedSize int) {
	depth, objects, values, inString := 0, 0, 0, false
	for i := 0; i < len(body); i++ {
		switch b := body[i]; {
		case b == '"':
			inString = !inString
		case inString:
			if b == '\\' {
				i++
			}
		case b == '{':
			objects++
			fallthrough
		case b == '[':
			depth++
			deepest = max(deepest, depth)
		case b == '}' || b == ']':
			depth--
		case b == ',':
			values++
		}
	}
	return deepest, budget.DecodedSize(objects, values)
}

func explain(err error) error {
	if err == nil {
		return nil
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		if strings.HasPrefix(syntax.Error(), "unexpected end") {
			return badBody("the body is not valid JSON: it ends too early")
		}
		return badBody("the body is not valid JSON: the mistake is at byte %d", syntax.Offset)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		subject := "the body"
		if mismatch.Field != "" {
			subject = fmt.Sprintf("the field %.100q", mismatch.Field)
		}
		got, _, _ := strings.Cut(mismatch.Value, " ") // A number is followed by its digits.
		return badBody("%s must be %s, not a JSON %s", subject, describe(mismatch.Type), got)
	}
	// What is left comes from the target's own UnmarshalJSON.
	return badBody("the body is not acceptable: %.200s", err.Error())
}

func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Pointer:
		return describe(t.Elem())
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Struct, reflect.Map:
		return "an object"
	case reflect.Slice, reflect.Array:
		return "an array"
	case reflect.Float32, reflect.Float64:
		return "a number in range"
	default:
		return "a whole number in range"
	}
}
