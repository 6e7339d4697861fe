package agentpb

import (
	"maps"
	"math"
	"slices"
	"strconv"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/dragoman/dragoman/translators"
)

// FromJSON converts an envelope, which must be clean JSON. Unlike protojson it
// takes any such JSON: half a surrogate pair becomes U+FFFD, the last of two
// equal keys wins, and a number that no double can hold becomes a string.
func FromJSON(envelope []byte) *Event {
	e := &Event{}
	for member := translators.Walk(envelope); member.Next(); {
		switch value := member.Value; string(translators.Inside(member.Key)) {
		case "id":
			e.Id = translators.Text(value)
		case "ts":
			e.Ts = translators.Text(value)
		case "type":
			e.Type = translators.Text(value)
		case "run_id":
			e.RunId = translators.Text(value)
		case "child_id":
			if !translators.IsNull(value) {
				e.ChildId = new(translators.Text(value))
			}
		case "seq":
			e.Seq, _ = strconv.ParseInt(string(value), 10, 64) // 0, as if absent, if it is no integer
		case "payload":
			e.Payload = valueOf(value).GetStructValue()
		}
	}
	return e
}

func valueOf(raw []byte) *structpb.Value {
	switch {
	case translators.IsNull(raw):
		return structpb.NewNullValue()
	case translators.IsString(raw):
		return structpb.NewStringValue(translators.Text(raw))
	case translators.IsObject(raw):
		fields := map[string]*structpb.Value{}
		for member := translators.Walk(raw); member.Next(); {
			fields[translators.Text(member.Key)] = valueOf(member.Value)
		}
		return structpb.NewStructValue(&structpb.Struct{Fields: fields})
	case translators.IsArray(raw):
		list := &structpb.ListValue{}
		for item := translators.Walk(raw); item.Next(); {
			list.Values = append(list.Values, valueOf(item.Value))
		}
		return structpb.NewListValue(list)
	case raw[0] == 't' || raw[0] == 'f':
		return structpb.NewBoolValue(raw[0] == 't')
	}
	if number, err := strconv.ParseFloat(string(raw), 64); err == nil {
		return structpb.NewNumberValue(number)
	}
	return structpb.NewStringValue(string(raw))
}

// AppendJSON appends the event as a JSON envelope. Members are sorted, so that
// the same event always gives the same bytes.
func (x *Event) AppendJSON(dst []byte) []byte {
	dst = translators.AppendQuoted(append(dst, `{"id":`...), x.GetId())
	dst = translators.AppendQuoted(append(dst, `,"ts":`...), x.GetTs())
	dst = translators.AppendQuoted(append(dst, `,"type":`...), x.GetType())
	dst = translators.AppendQuoted(append(dst, `,"run_id":`...), x.GetRunId())
	if x.GetChildId() != "" {
		dst = translators.AppendQuoted(append(dst, `,"child_id":`...), x.GetChildId())
	}
	if x.GetSeq() != 0 {
		dst = strconv.AppendInt(append(dst, `,"seq":`...), x.GetSeq(), 10)
	}
	return append(appendStruct(append(dst, `,"payload":`...), x.GetPayload()), '}')
}

func appendStruct(dst []byte, object *structpb.Struct) []byte {
	dst = append(dst, '{')
	for i, key := range slices.Sorted(maps.Keys(object.GetFields())) {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendValue(append(translators.AppendQuoted(dst, key), ':'), object.GetFields()[key])
	}
	return append(dst, '}')
}

func appendValue(dst []byte, value *structpb.Value) []byte {
	switch kind := value.GetKind().(type) {
	case *structpb.Value_StringValue:
		return translators.AppendQuoted(dst, kind.StringValue)
	case *structpb.Value_BoolValue:
		return strconv.AppendBool(dst, kind.BoolValue)
	case *structpb.Value_StructValue:
		return appendStruct(dst, kind.StructValue)
	case *structpb.Value_ListValue:
		dst = append(dst, '[')
		for i, item := range kind.ListValue.GetValues() {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = appendValue(dst, item)
		}
		return append(dst, ']')
	case *structpb.Value_NumberValue:
		if size := math.Abs(kind.NumberValue); size == 0 || size >= 1e-6 && size < 1e21 {
			return strconv.AppendFloat(dst, kind.NumberValue, 'f', -1, 64)
		} else if size <= math.MaxFloat64 {
			return strconv.AppendFloat(dst, kind.NumberValue, 'e', -1, 64)
		}
	}
	return append(dst, "null"...) // JSON has no NaN or infinity either
}
