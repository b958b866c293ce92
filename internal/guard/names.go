package guard

import (
	"regexp"
	"strings"
)

// Names are compared as words: "cardNumber2" and "card_number_2" are both
// "_card_number_2_". The event trigger runs the same expressions, so each must
// mean the same to Go and to PostgreSQL.

// wordBreaks are applied in order, each putting an underscore between its two groups.
var wordBreaks = []*regexp.Regexp{
	regexp.MustCompile(`([a-z])([A-Z])`),
	regexp.MustCompile(`([A-Z])([A-Z][a-z]{2})`), // "SSNPlain", but not "SSNs"
	regexp.MustCompile(`([A-Za-z])([0-9])`),
	regexp.MustCompile(`([0-9])([A-Za-z])`),
}

var separators = regexp.MustCompile(`[\x01-\x2f\x3a-\x40\x5b-\x60\x7b-\x7f]+`)

const (
	foldFrom = "ABCDEFGHIJKLMNOPQRSTUVWXYZØøÖöÅåÄäČčĆćŠšŽž"
	foldTo   = "abcdefghijklmnopqrstuvwxyzooooaaaaccccsszz"
)

var folder = func() *strings.Replacer {
	var pairs []string
	for i, from := range []rune(foldFrom) {
		pairs = append(pairs, string(from), foldTo[i:i+1])
	}
	return strings.NewReplacer(pairs...)
}()

func words(name string) string {
	for _, wordBreak := range wordBreaks {
		name = wordBreak.ReplaceAllString(name, "${1}_${2}")
	}
	return separators.ReplaceAllString("_"+folder.Replace(name)+"_", "_")
}

// phrases compiles an expression that finds any of the phrases as whole words.
// A phrase's words may be plural or run together, and * stands for any letters.
func phrases(list ...string) *regexp.Regexp {
	const wildcard = "\x00"
	var choices []string
	for _, phrase := range list {
		phrase = strings.Trim(words(strings.ReplaceAll(phrase, "*", wildcard)), "_")
		if phrase == "" {
			continue
		}
		phrase = strings.ReplaceAll(phrase, "_", "s?_?")
		choices = append(choices, strings.ReplaceAll(phrase, wildcard, "[^_]*"))
	}
	if len(choices) == 0 {
		return regexp.MustCompile(`^$`) // words never returns ""
	}
	return regexp.MustCompile("_(" + strings.Join(choices, "|") + ")s?_")
}

// numbered lists the ways to write "card number" for each subject.
func numbered(subjects ...string) []string {
	var list []string
	for _, subject := range subjects {
		for _, number := range numberWords {
			list = append(list, subject+" "+number)
		}
	}
	return list
}

var numberWords = []string{"number", "num", "no", "nr", "nbr"}

// bareNumber is a name that takes its meaning from the table's: cards.number.
var bareNumber = regexp.MustCompile("^_(" + strings.Join(numberWords, "|") + ")_$")

var sensitiveNames = phrases(append(
	numbered("card", "credit card", "debit card", "cc", "account", "acct", "bank account", "routing", "tax", "passport",
		"social security", "social insurance", "national insurance", "ni", "nhs", "identity", "id card", "personal",
		"national id", "medical record", "medicare", "drivers license", "drivers licence"),
	"pan", "ccn", "credit card", "debit card", "iban", "bban", "bank account", "kontonummer", "kortnummer",
	"ssn", "social security", "national id", "national identity", "national identifier", "national insurance", "nino",
	"government id", "personal id", "passport", "driver license", "driver licence", "driving license", "driving licence",
	"tax id", "tax identifier", "tax identification", "taxpayer id", "tin", "itin", "steuer id", "codice fiscale",
	"fodselsnummer", "foedselsnummer", "fodselsnr", "fnr", "personnummer", "personnr", "cpr", "hetu", "henkilotunnus",
	"jmbg", "jmb", "embg", "emso", "oib", "pib", "jib", "maticni broj", "broj kartice", "broj racuna",
	"pesel", "bsn", "aadhaar", "aadhar", "cpf", "curp", "dni", "nric",
)...)

// forbiddenNames are what the card industry lets nobody keep after authorisation.
var forbiddenNames = phrases(
	"cvv", "cvc", "cvn", "cav 2", "card cvv", "card cvc", "card verification", "card validation code",
	"card security code", "card csc", "card cid", "cc cid",
	"card pin", "atm pin", "debit pin", "pin block", "pin code", "pin number", "pin hash", "encrypted pin",
	"track 1", "track 2", "track data", "full track", "mag stripe", "magnetic stripe",
)

// Alone these words are forbidden too. In a longer name they may mean something
// else ("map_pin"), so there an exception can lift the denial.
var (
	doubtfulNames = phrases("pin", "security code")
	onlyDoubtful  = regexp.MustCompile("^" + doubtfulNames.String() + "$")
)
