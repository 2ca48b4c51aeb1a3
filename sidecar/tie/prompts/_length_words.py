"""The words in which common languages state a length. All are in lower case."""

# ruff: noqa: RUF001

#: "In a word" states a length, and "what is a word" does not. So these need a preposition.
ARTICLES = "a an un una une um uma ein einem einen een"
PREPOSITIONS = "in with en em mit con com met avec"

NUMBERS = {
    1: "one single één uno одним одном одно одной одному jednym jednej jedním jednou jedné bir tek"
    " satu một ett yhdellä μία μια एक এক واحد واحدة یک אחת אחד 一 ひと 한 หนึ่ง",
    2: "two couple dos deux duas dois zwei due twee двух двумя два две двох двома dwóch dwoma dvou"
    " iki dua hai två δύο दो দুই دو שתי שני 两 兩 二 두 สอง",
    3: "three few tres trois três drei tre drie трех трёх тремя три трьох trzech trzy třech üç tiga"
    " ba τρεις तीन তিন ثلاث ثلاثة سه שלוש שלושה 三 세 สาม",
    4: "four cuatro quatre quatro vier quattro четырех четырёх czterech dört empat bốn चार أربع"
    " 四 네 สี่",
    5: "five cinco cinq fünf cinque vijf пяти пять pięciu beş lima năm πέντε पांच पाँच خمس خمسة پنج"
    " 五 다섯 ห้า",
    6: "six seis sechs",
    7: "seven siete sept sieben",
    8: "eight ocho huit acht",
    10: "ten diez dix dez zehn dieci tien десяти sepuluh mười दस عشر 열",
    20: "twenty veinte vingt zwanzig",
    50: "fifty cincuenta cinquante fünfzig",
    100: "hundred cien cent hundert",
}

#: Typical tokens in each unit, and patterns for its names. An underscore is a space.
UNITS = {
    0.25: "characters? chars caract[eè]res caratteri zeichen tekens символ(?:ов|а|ів) знаков znaków"
    " karakter\\w{0,3} ký_tự حرفا? अक्षर(?:ों)? ตัวอักษร",
    0.7: "[个個]?字 文字 글자 자(?=[\\s로이내.,]|$)",
    1.0: "tokens トークン 토큰",
    1.4: "words? palabras? palavras? mots? wort(?:en)? wörtern? parol[ae] woord(?:en)? ord"
    " слов(?:ом|ами|ах|а|о|і)? слів słow(?:em|ami|ach|a|o) słów slov(?:em|y|ech)? kelime\\w{0,4}"
    " kata từ sana(?:lla|a) λέξ(?:η|εις) शब्द(?:ों)? শব্দে? كلمة كلمات کلمه מילה מילים"
    " [个個]?[单單]?[词詞] 単語 語 言 단어 คำ",
    14.0: "lines? líneas? lignes? linhas? zeilen? righe строк\\w{0,2} satır\\w{0,3} baris dòng"
    " سطر أسطر पंक्ति(?:यों)? 行 줄 บรรทัด",
    26.0: "sentences? fras(?:es?|i) oraci[oó]n(?:es)? phrases? satz sätzen? zin(?:nen)?"
    " mening(?:ar)? предложени\\w{1,3} речен\\w{2,4} zdan\\w{2,4} vět\\w{1,3}"
    " cümle\\w{0,4} kalimat câu"
    " πρόταση προτάσεις वाक्य(?:ों)? বাক্যে? جملة جمله جمل משפט(?:ים)? 句 文(?=[でに以程]) 문장 ประโยค",
    90.0: "paragraphs? párrafos? parágrafos? paragraphes? paragraf\\w{0,3} absatz absätzen?"
    " alinea абзац\\w{0,2} akapi\\w{1,4} đoạn فقرة فقرات अनुच्छेद [个個]?段 문단 ย่อหน้า",
    500.0: "pages? páginas? pagin[ae] seiten? страниц\\w{0,2} sayfa halaman trang صفحات [页頁]"
    " ページ 페이지",
}

#: Words that may stand between a number and its unit.
FILLERS = "short single sola solo seule? única einzigen of"

#: Phrases that do not put a number before a unit, and the tokens that each asks for.
PHRASES = {
    2.0: r"yes\W{1,3}or\W{1,3}no\b|yes/no\b|true\W{1,3}or\W{1,3}false|s[íì] o no\b|oui ou non"
    r"|ja oder nein|sim ou não|да или нет|tak lub nie|evet veya hayır|ya atau tidak|نعم أو لا"
    r"|是或否|はい.{0,3}か.{0,2}いいえ|예.{0,5}아니[오요]|हाँ या नहीं"
    r"|(?:only|just) (?:with )?(?:the|a) (?:number|letter|label)\b",
    1.4: "كلمة واحدة|מילה אחת|คำเดียว",
    26.0: "جملة واحدة|משפט אחד|ประโยคเดียว",
    52.0: "جملتين",
    90.0: "فقرة واحدة",
}
