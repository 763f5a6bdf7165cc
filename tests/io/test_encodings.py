# ruff: noqa: RUF001
"""Text in any national encoding is read rightly, or the user is told."""

import json
import random
import re
import warnings

import pytest

import cftjax
from cftjax import InputError, InputWarning
from cftjax.io.encodings.detection import decode, find_encoding

ADVICE = 'give encoding, as "shift-jis" or "windows-1252"'
JAPANESE = (
    "試験体 角形鋼管 円形 柱 梁 板厚 降伏点 軸力比 コンクリート 備考 局部座屈 山田 九州大学 σy"
)
LANGUAGES = {
    "Japanese": ("cp932", f"{JAPANESE} φ100 ① 髙橋 ｺﾝｸﾘｰﾄ ｼﾘｰｽﾞ ｶｸｶﾞﾀ"),
    "Japanese on Unix": ("euc_jp", JAPANESE),
    "German": ("cp1252", "Prüfkörper Stütze Länge Größe Müller Träger Höhe N/mm² Ø20 20°C Maß"),
    "French": ("cp1252", "béton épaisseur élancement Modèle éprouvette Lefèvre âme façade arête"),
    "Iberian": ("cp1252", "hormigón diámetro año Muñoz seção aço Gonçalves tensões nº resistência"),
    "Nordic": ("cp1252", "søyle stål bjælke prøve hållfasthet Sørensen höjd Mäkelä"),
    "Polish": (
        "cp1250",
        "Słup próbka grubość długość średnica Wrocław pręt siła Dąbrowski nośność",
    ),
    "Czech": ("cp1250", "tloušťka průměr Dvořák třída číslo výška zatížení Plzeň člen stĺp dĺžka"),
    "Hungarian": ("cp1250", "erő átmérő cső Győr szilárdság próbatest gyűrű Szűcs"),
    "Croatian": ("cp1250", "čelik čvrstoća opterećenje Perić Đurić"),
    "Romanian": ("cp1250", "stâlp oţel grindă rezistenţă Iaşi încercare Ştefan"),
    "Turkish": ("cp1254", "kiriş kalınlık çelik basınç Yılmaz İstanbul dayanım ağırlık Şahin çap"),
    "Russian": ("cp1251", "Опыт образец колонна труба бетон сталь Иванов БАЛКА К-1 кН МПа №5 Б1"),
    "Greek": ("cp1253", "δοκίμιο υποστύλωμα χάλυβας πάχος μήκος Αθήνα ΔΟΚΟΣ σy Φ20 Κ1"),
    "Lithuanian": ("cp1257", "aukštis skerspjūvis šerdis Žukauskas tērauds"),
    "Chinese": (
        "gbk",
        "方钢管 圆钢管 试件 编号 混凝土 柱 梁 圆 方 壁厚 屈服强度 轴压比 备注 韩林海 同济大学 "
        "偏心距 焊缝 鼓曲 方案 短柱 D（mm） 哈尔滨 破坏模式 钟善桐",
    ),
    "traditional Chinese": (
        "cp950",
        "試體 編號 鋼管 混凝土 柱 樑 圓形 厚度 降伏強度 備註 蔡克銓 臺灣大學 挫屈 短 韌性",
    ),
    "Korean": (
        "cp949",
        "시험체 강관 콘크리트 기둥 보 두께 항복강도 비고 원형 각형 김철수 서울대 좌굴 편심 휨",
    ),
}


def table_of(*words):
    return "name,D\n" + "".join(f"{word},250\n" for word in words)


def outcome(raw, stated=None):
    """The text, or None if it was refused; and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            text = raw.decode(find_encoding(raw, stated, ADVICE))
        except InputError as error:
            return None, str(error)
    return text, " ".join(str(warning.message) for warning in caught)


def tables_in(language):
    """Each word alone, and then seeded mixtures."""
    words, rng = LANGUAGES[language][1].split(), random.Random(0)
    mixtures = [rng.choices(words, k=rng.randint(2, 8)) for _ in range(40)]
    numbered = [[f"{word}-{rng.randint(1, 99)}" for word in each] for each in mixtures[:10]]
    return [table_of(*each) for each in [*([word] for word in words), *mixtures, *numbered]]


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_table_is_read_rightly_or_a_setting_that_reads_it_is_named(language):
    for text in tables_in(language):
        raw = text.encode(LANGUAGES[language][0])
        read, said = outcome(raw)
        if read != text:
            settings = re.findall(r'"([\w-]+)"', said)
            assert (text, "") in [outcome(raw, setting) for setting in settings], (text, said)


@pytest.mark.parametrize("language", LANGUAGES)
def test_unicode_and_a_stated_encoding_are_read_without_a_word(language):
    codec = LANGUAGES[language][0]
    for text in tables_in(language)[:40]:
        assert outcome(text.encode()) == (text, "")
        assert outcome(text.encode("utf-16")) == (text, "")
        assert outcome(text.encode(codec), codec) == (text, "")


@pytest.mark.parametrize("language", ["Japanese", "German", "French", "Iberian", "Nordic"])
def test_ordinary_japanese_and_western_tables_are_quiet(language):
    codec, words = LANGUAGES[language]
    text = table_of(*words.split())
    assert outcome(text.encode(codec)) == (text, "")


def test_each_plausible_reading_is_shown_with_its_setting():
    _, said = outcome(table_of("Pręt").encode("cp1250"))
    assert said.startswith(
        "the text was read as Windows-1252 ('Prêt'); "
        "it could also be central European Windows-1250 ('Pręt')"
    )
    assert 'to settle it, give encoding, as "windows-1252", "windows-1250"' in said


def test_chinese_headings_with_full_width_units(tmp_path):
    path = tmp_path / "tests.csv"
    path.write_bytes("编号,D（cm）,t（mm）\n方钢管,25,12\n".encode("gbk"))
    with pytest.warns(InputWarning, match='read as Chinese GBK .*options.encoding, as "gb18030"'):
        table = cftjax.read_table(path, {"D": "D"})
    assert table.D[0] == 250


@pytest.mark.parametrize(("word", "codec"), [("方钢管", "gbk"), ("Słup", "cp1250")])
def test_an_evident_reading_is_taken_with_a_warning(word, codec):
    read, said = outcome(table_of(word).encode(codec))
    assert read == table_of(word)
    assert "it looks odd" in said


def test_lone_letters_do_not_turn_a_western_table_into_greek():
    text = table_of("Ä-1", "Ö-2", "Å-3")
    assert outcome(text.encode("cp1252"))[0] == text


def test_a_letter_far_down_a_long_table_is_seen():
    text = table_of(*(f"Próbka {number}" for number in range(2000)), "Słup")
    assert "'Słup'" in outcome(text.encode("cp1250"))[1]


def test_a_very_long_line_is_not_cut_within_a_character():
    for separator in (",", ""):
        text = "x" + separator.join(["試験体の名前"] * 900)
        assert outcome(text.encode("cp932")) == (text, "")


def test_a_config_is_told_to_be_saved_as_utf8():
    with pytest.warns(InputWarning, match="Cyrillic .* save the file as UTF-8$"):
        assert decode('title = "Колонна"'.encode("cp1251")) == 'title = "Колонна"'


@pytest.mark.parametrize(
    ("word", "written", "misread"),
    [
        *((x, "utf-8", "cp1252") for x in ("Prüfkörper", "N/mm²", "Lu’s", "試験体", "Słup", "σy")),
        ("Größe", "utf-8", "latin-1"),
        ("Długość", "utf-8", "cp1250"),
        ("Колонна", "utf-8", "cp1251"),
        ("角形", "utf-8", "cp932"),
        ("编号", "utf-8", "gbk"),
        ("方钢管", "gbk", "cp1252"),
        ("Колонна", "cp1251", "cp1252"),
    ],
)
@pytest.mark.parametrize("saved", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_that_was_garbled_before_it_was_saved(word, written, misread, saved):
    garbled = table_of(word.encode(written).decode(misread))
    read, said = outcome(garbled.encode(saved))
    assert read == garbled
    assert re.search(f"garbled before it was saved: .* may once have been '.*{word[-2:]}", said)


def test_lost_characters_are_found_anywhere():
    text = table_of(*["Stütze"] * 2000, "Pr\ufffdfk\ufffdrper")
    assert "has lost characters" in outcome(text.encode())[1]


def test_utf8_under_another_stated_encoding():
    _, said = outcome(table_of("Stütze").encode(), "windows-1252")
    assert re.fullmatch("the text is not cp1252: .*'Stütze'; give encoding, as \"utf-8\"", said)


def test_a_saved_result_may_quote_garbled_words():
    text = json.dumps({"warnings": ["'StÃ¼tze' may once have been"]}, ensure_ascii=False)
    assert decode(text.encode()) == text
