package event

// Field names one value of an event. Its meaning depends on the event's [Kind].
// The numbers are stored, so new fields go at the end.
type Field uint8

// The fields. [Kind.Fields] lists those that a kind has.
const (
	FieldText Field = iota + 1
	FieldID
	FieldName
	FieldChild
	FieldAgent
	FieldArgs
	FieldDelta
	FieldResult
	FieldFailed
	FieldValue
	FieldCode
	FieldMessage
	FieldStatus
	FieldTitle
	FieldData
	FieldIndex
	FieldType
	FieldSubtype
	FieldFormat
	FieldItems
	FieldPatch
	FieldPlan
	FieldTool
	FieldCommand
	FieldChoices
	FieldSchema
	FieldExpires
	FieldMore
	FieldApproved
	FieldChoice
	FieldFresh
	FieldGap
	FieldCompleted
	FieldPreview
	FieldSkill
	FieldDuration
	FieldBlob
	FieldParent
	FieldTools
	FieldInput
	FieldOutput
	FieldTotal
	FieldCost
	FieldModel
	FieldBefore
	FieldAfter
	FieldRetry
	FieldCheckpoint
	FieldDialect
	FieldOrigin
	FieldImplied
	FieldVerbatim
	FieldDropped
	FieldRole
	// FieldRule is the FILE:LINE of the rule that decoded the event, or "" if
	// none matched. In a log it is left out where it repeats the one before,
	// except on an ending.
	FieldRule
	// FieldRest holds the members of the source frame that its rule did not
	// read. They are written back when the client speaks the agent's dialect.
	FieldRest
	FieldPartial
	fieldCount
)

// Type is the JSON type of a field's values.
type Type uint8

// The types.
const (
	TypeAny Type = iota
	TypeString
	TypeBool
	TypeNumber
	TypeArray
)

var fields = [fieldCount]struct {
	name string
	typ  Type
}{
	FieldText:       {"text", TypeString},
	FieldID:         {"id", TypeString},
	FieldName:       {"name", TypeString},
	FieldChild:      {"child", TypeString},
	FieldAgent:      {"agent", TypeString},
	FieldArgs:       {"args", TypeAny},
	FieldDelta:      {"delta", TypeString},
	FieldResult:     {"result", TypeAny},
	FieldFailed:     {"failed", TypeBool},
	FieldValue:      {"value", TypeAny},
	FieldCode:       {"code", TypeString},
	FieldMessage:    {"message", TypeString},
	FieldStatus:     {"status", TypeString},
	FieldTitle:      {"title", TypeString},
	FieldData:       {"data", TypeAny},
	FieldIndex:      {"index", TypeNumber},
	FieldType:       {"type", TypeString},
	FieldSubtype:    {"subtype", TypeString},
	FieldFormat:     {"format", TypeString},
	FieldItems:      {"items", TypeArray},
	FieldPatch:      {"patch", TypeArray},
	FieldPlan:       {"plan", TypeAny},
	FieldTool:       {"tool", TypeString},
	FieldCommand:    {"command", TypeString},
	FieldChoices:    {"choices", TypeArray},
	FieldSchema:     {"schema", TypeAny},
	FieldExpires:    {"expires", TypeNumber},
	FieldMore:       {"more", TypeBool},
	FieldApproved:   {"approved", TypeBool},
	FieldChoice:     {"choice", TypeString},
	FieldFresh:      {"fresh", TypeBool},
	FieldGap:        {"gap", TypeString},
	FieldCompleted:  {"completed", TypeBool},
	FieldPreview:    {"preview", TypeString},
	FieldSkill:      {"skill", TypeString},
	FieldDuration:   {"duration", TypeNumber},
	FieldBlob:       {"blob", TypeAny},
	FieldParent:     {"parent", TypeString},
	FieldTools:      {"tools", TypeArray},
	FieldInput:      {"input", TypeNumber},
	FieldOutput:     {"output", TypeNumber},
	FieldTotal:      {"total", TypeNumber},
	FieldCost:       {"cost", TypeNumber},
	FieldModel:      {"model", TypeString},
	FieldBefore:     {"before", TypeNumber},
	FieldAfter:      {"after", TypeNumber},
	FieldRetry:      {"retry", TypeNumber},
	FieldCheckpoint: {"checkpoint", TypeString},
	FieldDialect:    {"dialect", TypeString},
	FieldOrigin:     {"origin", TypeString},
	FieldImplied:    {"implied", TypeBool},
	FieldVerbatim:   {"verbatim", TypeBool},
	FieldDropped:    {"dropped", TypeNumber},
	FieldRole:       {"role", TypeString},
	FieldRule:       {"rule", TypeString},
	FieldRest:       {"rest", TypeAny},
	FieldPartial:    {"partial", TypeBool},
}

// String is the field's name in mapping tables.
func (f Field) String() string {
	if f >= fieldCount {
		return ""
	}
	return fields[f].name
}

// Type is the JSON type that the field's values have.
func (f Field) Type() Type {
	if f >= fieldCount {
		return TypeAny
	}
	return fields[f].typ
}
