package hermes

// Choices is what a Hermes client picks for a turn that only a Hermes agent understands.
type Choices struct {
	Workspace    string `json:"workspace,omitempty"`
	Provider     string `json:"model_provider,omitempty"`
	ExplicitPick bool   `json:"explicit_model_pick,omitempty"`
}
