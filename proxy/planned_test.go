package proxy

import (
	"fmt"
	"testing"

	"pgseal/internal/lexer"
	"pgseal/internal/plan"
)

func TestPlanCacheTellsPinnedLiteralsApart(t *testing.T) {
	scan := func(sql string) *lexer.Statement { return &new(lexer.Lexer).Scan([]byte(sql), true)[0] }
	first, second := scan("SELECT a, b FROM t WHERE s = 'x' ORDER BY 1"), scan("SELECT a, b FROM t WHERE s = 'y' ORDER BY 2")
	byFirst := &planned{plan: &plan.Plan{Pinned: []plan.Pin{{Literal: 1, Text: "1"}}}}
	var cache planCache
	cache.put(1, first.Shape, byFirst)
	if cache.get(1, first.Shape, scan("SELECT a, b FROM t WHERE s = 'z' ORDER BY 1")) != byFirst {
		t.Error("another value missed the plan")
	}
	if cache.get(1, second.Shape, second) != nil {
		t.Error("another ORDER BY got the plan")
	}
	if cache.get(2, first.Shape, first) != nil {
		t.Error("a newer state got the plan")
	}
}

func TestPlanCacheIsBoundedAndKeepsWhatIsUsed(t *testing.T) {
	var cache planCache
	hot := &planned{plan: &plan.Plan{}}
	cache.put(1, []byte("hot"), hot)
	for i := range 200_000 {
		cache.put(1, fmt.Append(nil, i), parses)
		if i%1000 == 0 && cache.get(1, []byte("hot"), nil) != hot {
			t.Fatalf("the plan in use was dropped after %d others", i)
		}
	}
	if held, most := len(cache.young)+len(cache.old), 2*planCacheBytes/parses.size(); held > most {
		t.Errorf("%d plans are held, more than %d", held, most)
	}
}
