package web

import "net/http"

// ServeHTTP answers a request of another net/http server, as it does one over HTTP/2.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.closing.Load() {
		http.Error(w, "the server has shut down", http.StatusServiceUnavailable)
		return
	}
	s.start.Do(s.begin)
	routed := *r
	routed.RequestURI = r.URL.RequestURI() // http.StripPrefix changes only the URL
	s.serveHTTP2(w, &routed)
}
